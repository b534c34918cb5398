"""The settings of `texmgrf detect`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import torch
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode

from texmgrf.cli.settings import Seed, switch, typed_keys
from texmgrf.inspection.inspector import Criteria
from texmgrf.support.errors import InputError


def _trusted(name: str, value: object) -> bool | list[str]:
    if isinstance(value, list):
        return [str(item) for item in value]
    return switch(name, value, "[a.png,b.png]")


@dataclass(frozen=True)
class Settings(Criteria):
    """The keys of conf/detect.yaml."""

    image: Path | None
    good: Path | None
    trusted: Annotated[bool | list[str], _trusted]
    bad: Path | None
    model: Path | None
    masks: bool
    exit_code: bool
    output: Path
    seed: Seed
    device: torch.device

    def __post_init__(self) -> None:
        if self.threshold is not None and typed_keys("false_alarm_rate"):
            raise InputError("threshold stands in place of false_alarm_rate; give only one.")
        if self.exclude is not None and not self.exclude.exists():
            raise InputError(f"exclude is {self.exclude}, which is no file or folder. Check it.")
        if self.trusted and self.model is not None:
            raise InputError("trusted is for learning; give good=FOLDER for model, or omit it.")
        if self.exit_code and HydraConfig.get().mode == RunMode.MULTIRUN:
            raise InputError("exit_code gives the verdict of one run; omit it, or omit -m.")
