"""The steps of a run of `texmgrf detect`, and its exit status."""

from omegaconf import DictConfig

from texmgrf.cli import exits
from texmgrf.cli.detect import outputs
from texmgrf.cli.detect.inputs import Inputs, find_inputs
from texmgrf.cli.detect.learning import learned_model
from texmgrf.cli.detect.settings import Settings
from texmgrf.cli.results import Results, say, staged
from texmgrf.cli.settings import read_settings
from texmgrf.inspection.causes import cause_lines
from texmgrf.inspection.ground_truth import GroundTruth
from texmgrf.inspection.inspector import Inspector, Page, Skipped
from texmgrf.inspection.known_bad import KnownBad
from texmgrf.inspection.report import Finding, catch_lines
from texmgrf.model import TextureModel, require_model
from texmgrf.saving import load, save
from texmgrf.support.errors import InputError


def run(config: DictConfig) -> None:
    """Learn or load a model, inspect every image with it, and write the results."""
    settings = read_settings(Settings, config)
    inputs = find_inputs(settings)
    with staged(outputs.DETECT, settings.output, inputs.paths(settings)) as results:
        results.require_free(outputs.names_for(inputs.images, settings.masks))
        if settings.model is None:
            path = results.path(outputs.MODEL)
            model = learned_model(inputs.good, settings)
            save(model, path)
        else:
            model = require_model(load(settings.model, device=settings.device))
        findings, lines = _inspect_and_write(model, settings, inputs, results)

    verdicts = {finding.verdict for finding in findings}
    if not any(verdicts) and not settings.exit_code:
        raise InputError(f"No image could be inspected. {findings[0].error} {lines[-1]}")
    say("\n".join(lines))
    if settings.exit_code and verdicts != {"no"}:
        raise exits.VerdictExit(exits.FLAWED if "yes" in verdicts else exits.UNJUDGED)


def _inspect_and_write(
    model: TextureModel, settings: Settings, inputs: Inputs, results: Results
) -> tuple[list[Finding], list[str]]:
    """Return the findings, and the lines to print. The last says what became of the results."""
    folder = results.folder
    inspector = Inspector(model, settings)
    truth = GroundTruth(inputs.ground_truth)
    known_bad = KnownBad(inspector, inputs.bad)
    findings = []
    flagged: list[Page] = []
    has_seen_a_part = False
    for outcome in inspector.each(inputs.images, "inspecting"):
        findings.append(outcome.finding())
        known_bad.add(outcome)
        if isinstance(outcome, Skipped):
            has_seen_a_part |= outcome.was_seen
            continue
        has_seen_a_part = True
        outputs.write_pictures(outcome, results, settings.masks)
        truth.add(outcome.page.name, outcome.defects)
        if outcome.defects.pred_label:
            flagged.append(outcome.page)

    counts = _verdict_counts(findings)
    if not has_seen_a_part and results.replaces_earlier:  # most likely, a path was mistyped
        return findings, [counts, f"The results in {folder} are still those of the last run."]
    judged = sum(bool(finding.verdict) for finding in findings)
    summary = [counts, *cause_lines(inspector, flagged, judged), *truth.ranking_lines()]
    catches = known_bad.catches()
    outputs.write_page_and_table(findings, summary, catches, results)
    results.commit()
    closing = f"Wrote the results to {folder}; open {outputs.REPORT} there."
    return findings, [*summary, *(catch_lines(catches) if catches else []), closing]


def _verdict_counts(findings: list[Finding]) -> str:
    verdicts = [finding.verdict for finding in findings]
    defective = verdicts.count("yes")
    clean = verdicts.count("no")
    skipped = verdicts.count("")
    return f"{defective} defective, {clean} clean, {skipped} skipped."
