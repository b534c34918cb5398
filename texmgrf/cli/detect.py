"""`texmgrf detect`: inspect a file or a folder, with overlays and a table."""

from typing import Any

from texmgrf.cli.folders import files_in, write_table
from texmgrf.images.reading import read_image
from texmgrf.images.writing import write_image
from texmgrf.model import require_model
from texmgrf.report.figures import defect_overlay
from texmgrf.support.errors import InputError, real_number
from texmgrf.support.files import as_path, require_writable
from texmgrf.support.progress import log
from texmgrf.tasks.defects import detect_defects
from texmgrf.tasks.fitting import load


def run(config: Any) -> None:
    model = load(str(config.model), device=config.device)
    # One scale for every image and run of this model.
    top_of_scale = 2 * require_model(model).able_to("inspect", "detect").threshold(256 * 256, 0.01)
    rate = real_number("false_alarm_rate", config.false_alarm_rate, 1e-9, 0.999)
    folder = as_path(str(config.output))
    files, table = files_in(str(config.image), folder), require_writable(folder / "defects.csv")
    rows: list[list[Any]] = []
    for name, path in files.items():
        try:
            found = detect_defects(path, model, false_alarm_rate=rate)
        except InputError as error:
            log.warning("Skipping %s. %s", name, error)
            rows.append([name, "", "", "", "", str(error)])
            continue
        overlay = defect_overlay(
            read_image(path, page=0), found.anomaly_map, found.pred_mask, top_of_scale
        )
        write_image(overlay, folder / f"{name}.overlay.png")
        verdict, pixels = "yes" if found.pred_label else "no", int(found.pred_mask.sum())
        score, threshold = round(float(found.pred_score), 3), round(found.threshold, 3)
        rows.append([name, verdict, score, threshold, pixels, ""])
    write_table(table, [["file", "defective", "score", "threshold", "pixels", "error"], *rows])
    verdicts = [row[1] for row in rows]
    if not any(verdicts):
        raise InputError(f"No image could be inspected; see {table}.")
    flagged, clean, skipped = (verdicts.count(verdict) for verdict in ("yes", "no", ""))
    print(f"{flagged} defective, {clean} clean, {skipped} skipped. Wrote the results to {folder}")
    print(f"Overlays run from clear at a score of 1 to yellow at {top_of_scale:.1f}.")
