"""Bringing the description in an older file up to the present format."""

from typing import Any

from texmgrf.compat.older_detector.detector import OlderDetector
from texmgrf.compat.pyramid import Pyramid

# A file can name only classes that are defined, so importing these is what lets it open.
RETIRED_PARTS = (OlderDetector, Pyramid)

Description = dict[str, Any]  # of one object, as docs/file-format.md says


def upgraded(description: Description, version: int) -> Description:
    """The description from a file of that format version, as this release would write it."""
    if version < 2:
        description = _to_version_2(description)
    if version < 3:
        description = _to_version_3(description)
    return description


def _object(name: str, **arguments: object) -> Description:
    return {"class": name, "arguments": arguments}


def _to_version_2(old: Description) -> Description:
    """A model's optional arguments became its list of parts."""
    if old["class"] != "TextureModel":
        return old
    model = old["arguments"]
    pyramid = model["pyramid"]["arguments"] if model.get("pyramid") else None

    parts: list[Description | None] = []
    if model["layers"]:
        coarser = pyramid["layers"] if pyramid else []
        parts.append(
            _object("Fields", layers=model["layers"], synthesis=model["synthesis"], coarser=coarser)
        )
    parts += [model.get(key) for key in ("exemplar", "gaussian", "patches", "inspection")]
    if pyramid:
        parts += _parts_of_pyramid(pyramid)
    present = [part for part in parts if part is not None]
    return _object("TextureModel", recipe=model["recipe"], mean=model["mean"], parts=present)


def _parts_of_pyramid(pyramid: dict[str, Any]) -> list[Description | None]:
    textons = None
    if pyramid["textons"]:
        steps = pyramid["texton_steps"]
        textons = _object("TextonOctaves", octaves=pyramid["textons"], steps=steps)
    moments = pyramid["refinement"]
    if moments:
        moments["arguments"]["steps"] = pyramid["refinement_steps"]
    coarse_to_fine = _object("CoarseToFine", field_slack=pyramid["field_slack"])
    return [textons, pyramid["tessellation"], moments, coarse_to_fine]


def _to_version_3(old: Description) -> Description:
    """The fields of coarser octaves, and their slack, moved to a part of their own."""
    if old["class"] != "TextureModel":
        return old
    parts = {part["class"]: part for part in old["arguments"]["parts"]}
    fields = parts["Fields"]["arguments"] if "Fields" in parts else {}
    coarser = fields.pop("coarser", [])
    if synthesizer := parts.get("CoarseToFine"):
        field_slack = synthesizer["arguments"].pop("field_slack")
        octaves = synthesizer["arguments"].get("octaves")
        if field_slack or coarser or octaves is None:
            synthesizer |= _object(
                "Pyramid", field_slack=field_slack, coarser=coarser, coarsest_of=octaves
            )
    elif coarser:
        # Nothing ever sampled them. As the first part, this keeps them and makes no picture.
        unused = _object("Pyramid", field_slack=0.0, coarser=coarser, coarsest_of=None)
        old["arguments"]["parts"].insert(0, unused)
    return old
