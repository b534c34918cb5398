"""`texmgrf detect` inspects an image file or a folder for defects.

It writes an overlay for each image, a table and an HTML page. A folder in the layout of the MVTec
data set brings its own good images and ground truth, against which the results are then scored.
"""

import contextlib
import csv
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from omegaconf import DictConfig
from torch import Tensor

from texmgrf.cli.tables import write_table
from texmgrf.cli.values import optional_text, switch
from texmgrf.images.convert import as_mask
from texmgrf.images.folders import files_in, mask_for
from texmgrf.images.picture import Picture, to_floats
from texmgrf.images.reading import page_numbers, read_picture
from texmgrf.images.writing import write_image, write_picture
from texmgrf.model import TextureModel, require_model
from texmgrf.parts.capabilities import Detector
from texmgrf.report.defects import Finding, defect_overlay, inspection_page, overlay_name
from texmgrf.report.scores import ranking_scores
from texmgrf.support.errors import InputError, real_number, whole_number
from texmgrf.support.files import as_path, require_writable, write_atomically
from texmgrf.support.progress import counted, log, progress_bar
from texmgrf.tasks.defects import Defects, defect_boxes, detect_defects, inspected
from texmgrf.tasks.fitting import fit, load, save

_TABLE = "defects.csv"
_REPORT = "report.html"
_RECORD = ".written.json"  # lists a run's files, so that the next one removes them and no others
_HEADER = ["file", "defective", "score", "threshold", "pixels", "error", "boxes", "inspected"]
_FALSE_ALARM_BOUNDS = (1e-9, 0.999)

_OutputPath = Callable[[str], Path]  # gives the path for a result's name, and records the name


class _Inputs(NamedTuple):
    """The paths of the images to inspect, the good ones to learn from, and the true masks."""

    images: Path
    good: str | None
    ground_truth: Path | None


@dataclass(frozen=True)
class _Settings:
    """The checked values of the keys that apply to each image."""

    false_alarm_rate: float
    threshold: float | None
    least_area: int
    exclude: str | None
    writes_masks: bool


class _Comparison(NamedTuple):
    """One image's (1,) true label and score, and the (N,) true labels and scores of its pixels."""

    label: Tensor
    score: Tensor
    pixel_labels: Tensor
    pixel_scores: Tensor


def run(config: DictConfig) -> None:
    """Learn or load a model, inspect every image with it, and write the results."""
    folder = as_path(str(config.output))
    inputs = _inputs(config)
    settings = _settings(config)
    files = files_in(inputs.images, folder)
    table = require_writable(folder / _TABLE)
    if inputs.good is None:
        model = require_model(load(str(config.model), device=config.device))
    else:
        model = _learn(config, inputs.good, settings.exclude, folder)
    model.able_to(Detector, "detect")

    findings, comparisons = _inspect_all(files, model, settings, inputs.ground_truth, folder)
    write_table(table, [_HEADER, *findings])
    summary = [_verdict_counts(findings), *_ranking_lines(comparisons)]
    write_atomically(folder / _REPORT, inspection_page(findings, summary).encode(errors="replace"))
    if not any(finding.verdict for finding in findings):
        raise InputError(f"No image could be inspected; see {table}.")
    print(*summary, f"Wrote the results to {folder}; open report.html there.", sep="\n")


def _inputs(config: DictConfig) -> _Inputs:
    images = as_path(str(config.image))
    good = None if config.good is None else str(config.good)
    ground_truth = None
    has_mvtec_layout = (images / "train" / "good").is_dir() and (images / "test").is_dir()
    if has_mvtec_layout:
        if good is None and config.model is None:
            good = str(images / "train" / "good")
        ground_truth = images / "ground_truth"
        images = images / "test"
    if (good is None) == (config.model is None):
        raise InputError("Give either good=FOLDER to learn from, or a saved model=FILE.")
    return _Inputs(images, good, ground_truth)


def _settings(config: DictConfig) -> _Settings:
    rate = real_number("false_alarm_rate", config.false_alarm_rate, *_FALSE_ALARM_BOUNDS)
    threshold = None if config.threshold is None else real_number("threshold", config.threshold, 0)
    return _Settings(
        false_alarm_rate=rate,
        threshold=threshold,
        least_area=whole_number("least_area", config.least_area, 0),
        exclude=optional_text(config.exclude),
        writes_masks=switch("masks", config.masks),
    )


def _learn(config: DictConfig, good: str, exclude: str | None, folder: Path) -> TextureModel:
    """Fit a model to the good images, and save it in the output `folder`."""
    paths = list(files_in(good, folder).values())
    examples = paths[0] if len(paths) == 1 else paths
    names = files_in(good, folder)
    masks = [None if exclude is None else mask_for(name, exclude) for name in names]
    model = fit(examples, "inspection", masks, config.seed, device=config.device, progress=True)
    save(model, folder / "model.safetensors")
    return model


def _inspect_all(
    files: dict[str, Path],
    model: TextureModel,
    settings: _Settings,
    ground_truth: Path | None,
    folder: Path,
) -> tuple[list[Finding], list[_Comparison]]:
    """Inspect each page of each file, and write its overlay. A bad image is listed and skipped."""
    findings = []
    comparisons = []
    with _fresh_results(folder) as output, progress_bar(True, "inspecting", len(files)) as bar:
        for name, path in counted(files.items(), bar):
            pages = page_numbers(path)
            for page in pages:
                label = name if len(pages) == 1 else f"{name} page {page + 1}"
                try:
                    picture = read_picture(path, page)
                    defects, share = _inspect(name, picture, model, settings)
                except InputError as error:
                    log.warning("Skipping %s. %s", label, error)
                    findings.append(Finding(label, error=str(error)))
                    continue
                findings.append(_finding(label, defects, share))
                _write_overlay(label, picture, defects, output)
                if settings.writes_masks:
                    _write_mask_and_map(label, defects, output)
                if ground_truth is not None:
                    comparisons.append(_compare_with_truth(name, defects, ground_truth))
    return findings, comparisons


def _inspect(
    name: str, picture: Picture, model: TextureModel, settings: _Settings
) -> tuple[Defects, float]:
    """Return a picture's defects, and the share of its pixels that were inspected."""
    exclude = mask_for(name, settings.exclude)
    inspected_pixels = int(inspected(picture, exclude)[1].count_nonzero())
    height, width = picture.samples.shape[:2]
    defects = detect_defects(
        picture,
        model,
        exclude,
        settings.threshold,
        settings.least_area,
        false_alarm_rate=settings.false_alarm_rate,
    )
    return defects, inspected_pixels / (height * width)


def _finding(name: str, defects: Defects, inspected_share: float) -> Finding:
    boxes = [
        f"{width}x{height}+{left}+{top}"
        for left, top, width, height in defect_boxes(defects.pred_mask)
    ]
    return Finding(
        name,
        verdict="yes" if defects.pred_label else "no",
        score=round(float(defects.pred_score), 3),
        threshold=round(defects.threshold, 3),
        pixels=int(defects.pred_mask.sum()),
        boxes="; ".join(boxes),
        inspected=round(inspected_share, 3),
    )


def _verdict_counts(findings: list[Finding]) -> str:
    verdicts = [finding.verdict for finding in findings]
    defective = verdicts.count("yes")
    clean = verdicts.count("no")
    skipped = verdicts.count("")
    return f"{defective} defective, {clean} clean, {skipped} skipped."


@contextlib.contextmanager
def _fresh_results(folder: Path) -> Iterator[_OutputPath]:
    """Remove the last run's results, and yield a function that names and records this run's."""
    for name in _earlier_results(folder):
        path = folder / str(name)
        is_inside = folder.resolve() in path.resolve().parents
        if is_inside and path.is_file():
            path.unlink()

    written = []

    def output(name: str) -> Path:
        written.append(name)
        return folder / name

    try:
        yield output
    finally:
        write_atomically(folder / _RECORD, json.dumps(written).encode())


def _earlier_results(folder: Path) -> list[str]:
    """Name the files of the last run, from its record and its table, as far as they can be read."""
    names = [_TABLE, _REPORT]
    with contextlib.suppress(OSError, ValueError, TypeError):
        names += map(str, json.loads((folder / _RECORD).read_bytes()))
    with (
        contextlib.suppress(OSError, ValueError, KeyError),
        (folder / _TABLE).open(encoding="utf-8-sig") as table,
    ):
        # `write_table` puts a quote before some names.
        names += [overlay_name(row["file"].removeprefix("'")) for row in csv.DictReader(table)]
    return names


def _write_overlay(name: str, picture: Picture, defects: Defects, output: _OutputPath) -> None:
    overlay = defect_overlay(
        _displayable(name, picture), defects.anomaly_map, defects.pred_mask, defects.threshold
    )
    write_image(overlay, output(overlay_name(name)))


def _displayable(name: str, picture: Picture) -> Tensor:
    """Return a picture as a (C, H, W) image in [0, 1], whatever values its file holds."""
    colors = to_floats(np.nan_to_num(picture.samples), name, is_light=True)
    return colors.permute(2, 0, 1).clamp(0, 1)


def _write_mask_and_map(name: str, defects: Defects, output: _OutputPath) -> None:
    stem = name.removesuffix(".png")  # other suffixes stay, so that a.jpg and a.tif differ
    mask = defects.pred_mask.numpy()[..., None] * np.uint8(255)
    write_picture(Picture(mask), output(f"masks/{stem}.png"))
    write_picture(Picture(defects.anomaly_map.numpy()[..., None]), output(f"maps/{stem}.tif"))


def _compare_with_truth(name: str, defects: Defects, ground_truth: Path) -> _Comparison:
    """Pair an image's scores with its true labels, for every second pixel along each axis."""
    is_defective = not name.startswith("good/")
    mask = mask_for(name, ground_truth) if ground_truth.is_dir() else None
    if mask is None:
        true_mask = torch.zeros_like(defects.pred_mask)
    else:
        true_mask = as_mask(mask, defects.pred_mask)
    # Without its mask, no pixel of a defective image has a known label.
    kept = slice(0) if is_defective and mask is None else slice(None, None, 2)
    return _Comparison(
        label=torch.tensor([is_defective]),
        score=defects.pred_score[None],
        pixel_labels=true_mask[kept, kept].flatten(),
        pixel_scores=defects.anomaly_map[kept, kept].flatten(),
    )


def _ranking_lines(comparisons: list[_Comparison]) -> list[str]:
    """State the AUROC and average precision of images and of pixels, where both labels occur."""
    if not comparisons:
        return []
    joined = _Comparison(*(torch.cat(column) for column in zip(*comparisons, strict=True)))
    lines = []
    for unit, labels, scores in (
        ("Image", joined.label, joined.score),
        ("Pixel", joined.pixel_labels, joined.pixel_scores),
    ):
        if labels.any() and not labels.all():
            auroc, average_precision = ranking_scores(labels, scores)
            lines.append(f"{unit} AUROC {auroc:.3f}, AP {average_precision:.3f}.")
    return lines
