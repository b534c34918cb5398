"""What each nesting round did, and the checkpoint from which an interrupted fit resumes."""

import functools
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import NamedTuple

from torch import Tensor

from texmgrf.features.base import plain
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.nesting import Nested, Nesting
from texmgrf.quantize.quantizers import Quantizer
from texmgrf.support.errors import InputError
from texmgrf.support.files import PathLike, as_path, require_writable, with_retries
from texmgrf.support.progress import log
from texmgrf.support.storable import Storable
from texmgrf.support.storage import read_object, write_object


@dataclass(frozen=True)
class Round(Storable):
    """One round of one field: its selector, and the features, sample and errors after it."""

    layer: int
    selector: str
    features: int
    sample: Tensor  # (h, w) levels of one chain
    errors: Tensor
    seconds: float


class Lesson(NamedTuple):
    """What one field is learned from, and how."""

    quantizer: Quantizer
    data: TrainingLevels
    nesting: Nesting


@dataclass
class Checkpoint(Storable):
    """All that a fit needs to resume, and the fingerprint of its image, recipe and seed."""

    fingerprint: str
    latest: list[Nested]  # one a layer
    rounds: list[Round]


def _described(setting: object) -> str:
    """A text for the fingerprint, which is the same in every process."""
    if is_dataclass(setting):
        values = [f"{x.name}={_described(getattr(setting, x.name))}" for x in fields(setting)]
        return f"{type(setting).__name__}({', '.join(values)})"
    if isinstance(setting, list | tuple):
        return f"[{', '.join(map(_described, setting))}]"
    if isinstance(setting, dict):
        setting = {key: plain(value) for key, value in setting.items()}
    return re.sub(r" at 0x[0-9a-f]+", "", repr(plain(setting)))


def fingerprint(tensors: Sequence[Tensor], *settings: object) -> str:
    """Equal for two fits that would give the same model."""
    digest = hashlib.sha256(_described(settings).encode())
    for tensor in tensors:
        digest.update(tensor.cpu().contiguous().numpy().data)
    return digest.hexdigest()


class History:
    """The rounds of one fit. With a `path`, they are written there after each one."""

    def __init__(self, path: PathLike | None = None) -> None:
        self.path = path
        self._state = Checkpoint("", [], [])
        self.lessons: list[Lesson] = []  # one a layer
        # The fit's tensors, its recipe and its seed.
        self.subject: tuple[Sequence[Tensor], object, int] = ((), None, 0)

    @property
    def rounds(self) -> list[Round]:
        return self._state.rounds

    def begin_layer(self, lesson: Lesson) -> int:
        """The number under which the rounds of one more field are recorded."""
        if not self.lessons:
            self._resume()
        self.lessons.append(lesson)
        return len(self.lessons) - 1

    def _resume(self) -> None:
        """Take up the checkpoint, if there is one of this same image, recipe and seed."""
        if self.path is None:
            return
        tensors, recipe, seed = self.subject
        self._state.fingerprint = fingerprint(tensors, recipe, seed)
        if not require_writable(self.path).exists():
            return
        saved = read_object(self.path, Checkpoint, tensors[0].device)
        if saved.fingerprint != self._state.fingerprint:
            raise InputError(
                f"{as_path(self.path)} is the checkpoint of another image, recipe or seed; "
                "repeat that run's settings, or delete the file."
            )
        self._state = saved
        log.info("Resuming after round %d.", len(saved.rounds))

    def latest(self, layer: int) -> Nested | None:
        """The last recorded round of that field, from which its nesting goes on."""
        return self._state.latest[layer] if layer < len(self._state.latest) else None

    def record(self, layer: int, nested: Nested) -> None:
        """Keep a round that has just ended, and write the checkpoint."""
        self._state.latest[layer : layer + 1] = [nested]  # it replaces the layer's last, or appends
        summary = Round(
            layer=layer,
            selector=nested.selector,
            features=len(nested.field.features),
            sample=nested.samples[0],
            errors=nested.errors,
            seconds=nested.seconds,
        )
        self.rounds.append(summary)
        if self.path is not None:
            write_object(self._state, self.path)

    def discard_checkpoint(self) -> None:
        if self.path is not None and self.rounds:  # else the file is not this fit's
            with_retries(functools.partial(as_path(self.path).unlink, missing_ok=True))
