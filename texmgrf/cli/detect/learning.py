"""Learn the model of a run of `texmgrf detect` from its good images."""

from pathlib import Path

from hydra.core.override_parser.types import Quote, QuotedString

from texmgrf.cli.detect.settings import Settings
from texmgrf.model import TextureModel
from texmgrf.recipes.named import load_recipe
from texmgrf.support.errors import InputError
from texmgrf.support.files import as_path, is_same_file
from texmgrf.tasks.fitting import fit


def learned_model(good: dict[str, Path], settings: Settings) -> TextureModel:
    """Fit a model to the good images, which are given by their relative names."""
    paths = list(good.values())
    examples = paths[0] if len(paths) == 1 else paths
    masks = [settings.exclude_for(name) for name in good]
    recipe = load_recipe("inspection", *_overrides(settings.trusted, good))
    return fit(examples, recipe, masks, settings.seed, device=settings.device, progress=True)


def _overrides(trusted: bool | list[str], good: dict[str, Path]) -> list[str]:
    if not trusted:
        return []
    if trusted is True:
        return ["parts.surface.trusted=true"]
    # The fit calls each image by its path.
    paths = [_quoted(_good_path(name, good)) for name in trusted]
    return [f"parts.surface.trusted=[{','.join(paths)}]"]


def _good_path(name: str, good: dict[str, Path]) -> Path:
    """Find a good image by its relative name, by its path, or by a file name that only it has."""
    if name in good:
        return good[name]
    paths = [path for path in good.values() if is_same_file(path, as_path(name))]
    namesakes = [path for path in good.values() if path.name == name]
    if not paths and len(namesakes) != 1:
        raise InputError(
            f"trusted names {name}, which fits {len(namesakes)} of the good images; "
            f"give its name within their folder, such as {next(iter(good))}."
        )
    return (paths or namesakes)[0]


def _quoted(path: Path) -> str:
    return QuotedString(str(path).replace("${", r"\${"), Quote.single).with_quotes()
