"""`texmgrf detect`: inspect a file or a folder, with overlays, a table and a page."""

import contextlib
import csv
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from texmgrf.cli.folders import write_table
from texmgrf.cli.values import switch
from texmgrf.images.convert import as_mask
from texmgrf.images.folders import files_in, mask_for
from texmgrf.images.picture import Picture, to_floats
from texmgrf.images.reading import page_numbers, read_picture
from texmgrf.images.writing import write_image, write_picture
from texmgrf.model import require_model
from texmgrf.parts.capabilities import Detector
from texmgrf.report.defects import Finding, defect_overlay, inspection_page
from texmgrf.report.scores import ranking_scores
from texmgrf.support.errors import InputError, real_number, whole_number
from texmgrf.support.files import as_path, require_writable, write_atomically
from texmgrf.support.progress import counted, log, progress_bar
from texmgrf.tasks.defects import Defects, defect_boxes, detect_defects, inspected
from texmgrf.tasks.fitting import fit, load, save

_HEADER = ["file", "defective", "score", "threshold", "pixels", "error", "boxes", "inspected"]
_RECORD = ".written.json"  # a run's files, so that the next one can remove them and no others


def run(config: Any) -> None:
    folder, place, good, truths = (
        as_path(str(config.output)),
        as_path(str(config.image)),
        config.good,
        None,
    )
    if (place / "train" / "good").is_dir() and (place / "test").is_dir():  # MVTec's layout
        good = place / "train" / "good" if good is None and config.model is None else good
        place, truths = place / "test", place / "ground_truth"
    if (good is None) == (config.model is None):
        raise InputError("Give either good=FOLDER to learn from, or a saved model=FILE.")
    options = {
        "false_alarm_rate": real_number("false_alarm_rate", config.false_alarm_rate, 1e-9, 0.999),
        "threshold": None
        if config.threshold is None
        else real_number("threshold", config.threshold, 0),
        "least_area": whole_number("least_area", config.least_area, 0),
    }
    exclude, with_masks = config.exclude and str(config.exclude), switch("masks", config.masks)
    files, table = files_in(place, folder), require_writable(folder / "defects.csv")
    if good is None:
        model = load(str(config.model), device=config.device)
    else:
        examples = list(files_in(str(good), folder).values())
        given = examples[0] if len(examples) == 1 else examples
        masks = [mask_for(name, exclude) for name in files_in(str(good), folder)]
        model = fit(given, "inspection", masks, config.seed, device=config.device, progress=True)
        save(model, folder / "model.safetensors")
    require_model(model).able_to(Detector, "detect")

    findings, judged = [], []
    with _fresh(folder) as output, progress_bar(True, "inspecting", len(files)) as bar:
        for name, path in counted(files.items(), bar):
            for page in (pages := page_numbers(path)):
                label = name if len(pages) == 1 else f"{name} page {page + 1}"
                try:
                    picture, mask = read_picture(path, page), mask_for(name, exclude)
                    share = (
                        float(inspected(picture, mask)[1].count_nonzero())
                        / picture.samples[..., 0].size
                    )
                    found = detect_defects(picture, model, mask, **options)  # type: ignore[arg-type]
                except InputError as error:
                    log.warning("Skipping %s. %s", label, error)
                    findings.append(Finding(label, error=str(error)))
                    continue
                findings.append(_finding(label, found, share))
                _write_maps(label, picture, found, with_masks, output)
                judged += [_against_truth(name, found, truths)] if truths else []
    write_table(table, [_HEADER, *findings])
    verdicts = [finding.verdict for finding in findings]
    summary = [
        "{} defective, {} clean, {} skipped.".format(*map(verdicts.count, ("yes", "no", ""))),
        *_rankings(judged),
    ]
    write_atomically(
        folder / "report.html", inspection_page(findings, summary).encode(errors="replace")
    )
    if not any(verdicts):
        raise InputError(f"No image could be inspected; see {table}.")
    print(*summary, f"Wrote the results to {folder}; open report.html there.", sep="\n")


@contextlib.contextmanager
def _fresh(folder: Path) -> Iterator[Callable[[str], Path]]:
    """Remove the last run's results, and give a function that names and records this run's."""
    stale, written = ["defects.csv", "report.html"], []
    with contextlib.suppress(OSError, ValueError):
        stale += json.loads((folder / _RECORD).read_bytes())
    with (
        contextlib.suppress(OSError, ValueError, KeyError),
        (folder / stale[0]).open(encoding="utf-8-sig") as rows,
    ):
        stale += [
            f"{row['file'].removeprefix(chr(39))}.overlay.png" for row in csv.DictReader(rows)
        ]
    for path in (folder / str(name) for name in stale):
        if folder.resolve() in path.resolve().parents and path.is_file():
            path.unlink()

    def output(name: str) -> Path:
        written.append(name)
        return folder / name

    try:
        yield output
    finally:
        write_atomically(folder / _RECORD, json.dumps(written).encode())


def _finding(name: str, found: Defects, share: float) -> Finding:
    boxes = "; ".join(f"{w}x{h}+{x}+{y}" for x, y, w, h in defect_boxes(found.pred_mask))
    numbers = (
        round(float(found.pred_score), 3),
        round(found.threshold, 3),
        int(found.pred_mask.sum()),
    )
    return Finding(name, "yes" if found.pred_label else "no", *numbers, "", boxes, round(share, 3))


def _write_maps(
    name: str, picture: Picture, found: Defects, with_masks: bool, output: Callable[[str], Path]
) -> None:
    overlay = defect_overlay(
        to_floats(np.nan_to_num(picture.samples), name, True).permute(2, 0, 1).clamp(0, 1),
        found.anomaly_map,
        found.pred_mask,
        found.threshold,
    )
    write_image(overlay, output(f"{name}.overlay.png"))
    if with_masks:
        stem = name.removesuffix(".png")  # other suffixes stay, so that a.jpg and a.tif differ
        mask = found.pred_mask.numpy()[..., None] * np.uint8(255)
        write_picture(Picture(mask), output(f"masks/{stem}.png"))
        write_picture(Picture(found.anomaly_map.numpy()[..., None]), output(f"maps/{stem}.tif"))


def _against_truth(name: str, found: Defects, truths: Path) -> tuple[Tensor, ...]:
    """The image's label and score, and those of every second pixel if they are known."""
    is_flawed, mask = (
        not name.startswith("good/"),
        mask_for(name, truths) if truths.is_dir() else None,
    )
    truth = torch.zeros_like(found.pred_mask) if mask is None else as_mask(mask, found.pred_mask)
    step = slice(0) if is_flawed and mask is None else slice(None, None, 2)
    pixels = (x[step, step].flatten() for x in (truth, found.anomaly_map))
    return torch.tensor([is_flawed]), found.pred_score[None], *pixels


def _rankings(judged: list[tuple[Tensor, ...]]) -> list[str]:
    columns = [torch.cat(column) for column in zip(*judged, strict=True)]
    return [
        "{} AUROC {:.3f}, AP {:.3f}.".format(kind, *ranking_scores(truth, scores))
        for kind, truth, scores in zip(
            ("Image", "Pixel"), columns[::2], columns[1::2], strict=False
        )
        if truth.any() and not truth.all()
    ]
