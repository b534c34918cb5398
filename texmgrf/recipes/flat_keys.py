"""The flat keys, such as `multiscale.textons`: other spellings of the parts' settings.

A part's defaults and bounds stand in its `Settings`, and a recipe file sets them under `parts`.
Earlier releases had flat keys instead, which are also fields of the public recipe classes. They
keep working through the one table here. A new setting needs no flat key.
"""

from collections.abc import Container, Mapping
from typing import Any, NamedTuple

from texmgrf.compat.older_detector.detector import OlderDetector
from texmgrf.nonparametric.exemplar import Exemplar
from texmgrf.parts.base import Part
from texmgrf.parts.mgrf.layout import LayoutField
from texmgrf.parts.pipelines.coarse_to_fine import CoarseToFine
from texmgrf.parts.pipelines.octaves import Octaves
from texmgrf.parts.statistics.mixture import PatchMixture
from texmgrf.parts.statistics.moments.targets import Moments
from texmgrf.parts.statistics.patch_denoiser import PatchDenoiser
from texmgrf.parts.statistics.tessellation import Tessellation
from texmgrf.parts.statistics.textons import TextonOctaves
from texmgrf.support.settings import check_setting, hints_of

PartValues = dict[type[Part], dict[str, object]]  # the settings of each part that is on


class FlatKey(NamedTuple):
    """A key, and the part's setting that it spells.

    A key that `is_switch` turns its part off at 0 or false. One with no setting does only that.
    """

    key: str
    part: type[Part]
    setting: str | None = None
    is_switch: bool = False

    @property
    def group(self) -> str:
        return self.key.partition(".")[0]

    @property
    def field(self) -> str:
        return self.key.partition(".")[2]

    @property
    def nested_key(self) -> str:
        """The same key, as it is spelled under `parts`."""
        return ".".join(filter(None, ["parts", self.part.name, self.setting]))

    @property
    def hint(self) -> object:
        """The type of its value, with the bounds."""
        return hints_of(self.part.Settings)[self.setting] if self.setting else bool


FLAT_KEYS = (
    FlatKey("recipe.patch_components", PatchMixture, "components", is_switch=True),
    FlatKey("recipe.denoising_components", PatchDenoiser, "components", is_switch=True),
    FlatKey("recipe.inspection", OlderDetector, is_switch=True),
    FlatKey("recipe.order", Exemplar, "order"),
    FlatKey("recipe.density", Exemplar, "density"),
    FlatKey("recipe.passes", Exemplar, "passes"),
    FlatKey("multiscale.most_octaves", Octaves, "most"),
    FlatKey("multiscale.even_lighting", Octaves, "even_lighting"),
    FlatKey("multiscale.tessellation", Tessellation, is_switch=True),
    FlatKey("multiscale.labels", LayoutField, "labels", is_switch=True),
    FlatKey("multiscale.label_spacing", LayoutField, "spacing"),
    FlatKey("multiscale.label_chain_size", LayoutField, "chain_size"),
    FlatKey("multiscale.textons", TextonOctaves, "most"),
    FlatKey("multiscale.texton_steps", TextonOctaves, "steps"),
    FlatKey("multiscale.filters", Moments, "filters"),
    FlatKey("multiscale.second_filters", Moments, "second_filters"),
    FlatKey("multiscale.refinement_steps", Moments, "steps"),
    FlatKey("multiscale.coarse_steps", Moments, "coarse_steps"),
    FlatKey("multiscale.field_slack", CoarseToFine, "field_slack"),
    FlatKey("multiscale.every_octave", CoarseToFine, "every_octave"),
)
SYNONYMS = {row.key: row.nested_key for row in FLAT_KEYS}


def part_values(group: str, owner: object) -> PartValues:
    """The parts that a recipe's or a `Multiscale`'s flat fields turn on, with their settings."""
    values: PartValues = {}
    switched_off = set()
    for row in FLAT_KEYS:
        if row.group != group or not hasattr(owner, row.field):
            continue
        value = getattr(owner, row.field)
        check_setting(row.key, value, row.hint)
        settings = values.setdefault(row.part, {})
        if row.setting:
            settings[row.setting] = value
        if row.is_switch and not value:
            switched_off.add(row.part)
    return {part: settings for part, settings in values.items() if part not in switched_off}


def flat_fields(
    group: str, given: Mapping[str, object], parts: dict[str, Any], typed_keys: Container[str]
) -> dict[str, object]:
    """The flat fields to build a recipe or a `Multiscale` with, so that they say what is fitted.

    Args:
        group: "recipe" or "multiscale".
        given: That group of the config. A flat key in it is null, unless a user has set it.
        parts: The config's `parts`. What goes into a flat field is taken out of it.
        typed_keys: The keys that the user set.
    """
    turned_on = {name for name, entry in parts.items() if entry}
    fields = {}
    for row in FLAT_KEYS:
        if row.group != group or row.field not in given:
            continue
        if row.is_switch and parts.get(row.part.name) is True:
            parts[row.part.name] = {}  # the flat field decides from here on
        entry = parts.get(row.part.name)
        stated = entry if isinstance(entry, dict) else {}

        if given[row.field] is not None:
            fields[row.field] = given[row.field]
            if row.nested_key not in typed_keys:  # a user's flat key wins over a recipe's setting
                stated.pop(row.setting, None)
        elif row.setting is None:
            fields[row.field] = row.part.name in turned_on
        elif row.is_switch and row.part.name not in turned_on:
            fields[row.field] = 0
        else:
            fields[row.field] = stated.pop(row.setting, getattr(row.part.Settings, row.setting))
            check_setting(row.nested_key, fields[row.field], row.hint)
    return fields
