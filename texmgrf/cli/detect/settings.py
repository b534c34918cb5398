"""Check the keys of `texmgrf detect` that say how to judge and what to give."""

from dataclasses import dataclass
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, ListConfig

from texmgrf.cli.values import optional_text, switch, task_overrides
from texmgrf.io.folders import mask_for
from texmgrf.recipes.named import given_keys
from texmgrf.support.errors import InputError, real_number, whole_number
from texmgrf.support.files import as_path

FALSE_ALARM_BOUNDS = (1e-9, 0.999)


@dataclass(frozen=True)
class Settings:
    """The checked values of the keys that name no image to inspect or learn from."""

    false_alarm_rate: float
    threshold: float | None
    least_area: int
    exclude: str | None
    trusted: bool | list[str]
    writes_masks: bool
    gives_exit_code: bool

    def exclude_for(self, name: str) -> str | Path | None:
        """Return the mask of what to ignore in the image with this relative name, if any."""
        return None if self.exclude is None else mask_for(name, self.exclude)


def read_settings(config: DictConfig) -> Settings:
    """Return the settings, or refuse a wrong one."""
    rate = real_number("false_alarm_rate", config.false_alarm_rate, *FALSE_ALARM_BOUNDS)
    threshold = None if config.threshold is None else real_number("threshold", config.threshold, 0)
    if threshold is not None:
        given_keys(task_overrides()).announce("false_alarm_rate", "has no effect beside threshold")
    exclude = optional_text(config.exclude) or None
    if exclude is not None and not as_path(exclude).exists():
        raise InputError(f"exclude is {exclude}, which is not a file or a folder. Check the path.")
    gives_exit_code = switch("exit_code", config.exit_code)
    if gives_exit_code and HydraConfig.get().mode == RunMode.MULTIRUN:
        raise InputError("exit_code gives the verdict of one run; omit it, or omit -m.")
    return Settings(
        false_alarm_rate=rate,
        threshold=threshold,
        least_area=whole_number("least_area", config.least_area, 0),
        exclude=exclude,
        trusted=_trusted(config),
        writes_masks=switch("masks", config.masks),
        gives_exit_code=gives_exit_code,
    )


def _trusted(config: DictConfig) -> bool | list[str]:
    trusted: bool | list[str]
    if isinstance(config.trusted, ListConfig):
        trusted = [str(name) for name in config.trusted]
    else:
        trusted = switch("trusted", config.trusted, ["[a.png,b.png]"])
    if trusted and config.model is not None:
        raise InputError("trusted is for learning; give good=FOLDER in place of model, or omit it.")
    return trusted
