"""Read each page of each file, and judge it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, NamedTuple

from texmgrf.inspection.detection import Defects, defect_boxes, detect_defects, inspected
from texmgrf.inspection.report import Finding
from texmgrf.io.folders import mask_for
from texmgrf.io.masks import MaskError
from texmgrf.io.picture import Picture
from texmgrf.io.reading import page_numbers, read_picture
from texmgrf.model import TextureModel
from texmgrf.parts.capabilities import Detector
from texmgrf.support.errors import InputError
from texmgrf.support.progress import counted, log, progress_bar
from texmgrf.support.settings import Between

FALSE_ALARM_BOUNDS = (1e-9, 0.999)


@dataclass(frozen=True)
class Criteria:
    """How files are judged. `exclude` is a mask or a folder of them; see `detect_defects`."""

    exclude: Path | None
    false_alarm_rate: Annotated[float, Between(*FALSE_ALARM_BOUNDS)]
    threshold: Annotated[float, Between(0)] | None
    least_area: Annotated[int, Between(0)]

    def exclude_for(self, name: str) -> Path | None:
        """Return the mask of what to ignore in the image with this relative name, if any."""
        return mask_for(name, self.exclude)


class Page(NamedTuple):
    """One image of a file. Its label is the file's relative name, and the page of several."""

    name: str
    path: Path
    number: int
    label: str


class Skipped(NamedTuple):
    """A page without a verdict. It was not even seen if it or its mask could not be used."""

    page: Page
    error: str
    was_seen: bool

    def finding(self) -> Finding:
        """Return its row of the table."""
        return Finding(self.page.label, error=self.error)


class Judged(NamedTuple):
    """A page with its defects, and the share of its pixels that were inspected."""

    page: Page
    picture: Picture
    defects: Defects
    inspected_share: float

    def finding(self) -> Finding:
        """Return its row of the table."""
        boxes = [
            f"{width}x{height}+{left}+{top}"
            for left, top, width, height in defect_boxes(self.defects.pred_mask)
        ]
        return Finding(
            self.page.label,
            verdict="yes" if self.defects.pred_label else "no",
            score=round(float(self.defects.pred_score), 3),
            threshold=round(self.defects.threshold, 3),
            pixels=int(self.defects.pred_mask.sum()),
            boxes="; ".join(boxes),
            inspected=round(self.inspected_share, 3),
        )


class Inspector:
    """A model, with the criteria by which it judges."""

    def __init__(self, model: TextureModel, criteria: Criteria) -> None:
        self.model = model
        self.criteria = criteria
        self.detector = model.able_to(Detector, "detect")

    def each(self, files: dict[str, Path], description: str) -> Iterator[Judged | Skipped]:
        """Judge each page of each file, under a progress bar. A bad one is named and skipped."""
        with progress_bar(True, description, len(files)) as bar:
            for name, path in counted(files.items(), bar):
                numbers = page_numbers(path)
                for number in numbers:
                    label = name if len(numbers) == 1 else f"{name} page {number + 1}"
                    yield self._outcome(Page(name, path, number, label))

    def flags_at(self, judged: Judged, false_alarm_rate: float) -> bool:
        """Whether a page is flagged at another rate, with all else the same."""
        return bool(self._defects(judged.page, judged.picture, None, false_alarm_rate).pred_label)

    def _outcome(self, page: Page) -> Judged | Skipped:
        criteria = self.criteria
        picture = None
        try:
            picture = read_picture(page.path, page.number)
            known = inspected(picture, criteria.exclude_for(page.name), self.model)[1]
            defects = self._defects(page, picture, criteria.threshold, criteria.false_alarm_rate)
        except InputError as error:
            log.warning("Skipping %s. %s", page.label, error)
            was_seen = picture is not None and not isinstance(error, MaskError)
            return Skipped(page, str(error), was_seen)
        return Judged(page, picture, defects, int(known.count_nonzero()) / known.numel())

    def _defects(
        self, page: Page, picture: Picture, threshold: float | None, false_alarm_rate: float
    ) -> Defects:
        return detect_defects(
            picture,
            self.model,
            self.criteria.exclude_for(page.name),
            threshold,
            self.criteria.least_area,
            false_alarm_rate=false_alarm_rate,
        )
