"""How the score of `train` ranks pictures, beside the networks' distances."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import torch
from scipy.stats import spearmanr

import texmgrf
from benchmarks.common import header, row
from benchmarks.peers.corpus import spoiled_pieces, syntheses
from benchmarks.peers.networks import frechet, strangeness
from texmgrf.report.assessment import Reference

# No setting of the score was chosen on these.
_UNSEEN = ("D6", "D29", "D55", "D76", "D80", "D103", "D104")
_HOLDOUT = 0.2  # as in `train`
_JUDGED_SIDE = 384  # the networks see the bottom right corner of the source
_MEASURES = ("patch_distance", "score", "texture", "shape")
_SOUND = ("copy", "photo", "photo again")
_FAULTY = ("torn", "shattered", "merged", "melted", "bent", "no selectors")

_Values = Mapping[str, float]  # of one measure, by picture


def compare(*names: str) -> None:
    """13 pictures of each scan or file, ranked by the score and by the networks"""
    textures = {name: _measured(name) for name in names or _UNSEEN}

    pairs = [(ours, judge) for judge in _MEASURES[2:] for ours in _MEASURES[:2]]
    pairs.append(("texture", "shape"))
    header("Texture", *(f"{first} with {second}" for first, second in pairs))
    table = []
    for name, by_measure in textures.items():
        table.append([_correlation(by_measure[a], by_measure[b]) for a, b in pairs])
        row(Path(name).stem, *(f"{value:.2f}" for value in table[-1]))
    row("Mean", *(f"{value:.2f}" for value in np.mean(table, 0)))

    header("Measure", *_FAULTY, "Between seeds")
    for measure in _MEASURES:
        values = [by_measure[measure] for by_measure in textures.values()]
        seen = (f"{_share_seen(values, fault):.0%}" for fault in _FAULTY)
        row(measure, *seen, f"{np.median([_seed_noise(x) for x in values]):.2f}")


def _measured(name: str) -> dict[str, _Values]:
    """Make the pictures of one texture, and return each measure's values."""
    image = texmgrf.read_image(name) if Path(name).is_file() else texmgrf.load_texture(name)
    reference = Reference.holding_out(image, torch.ones_like(image[0]).bool(), _HOLDOUT)
    learned = image[:, : reference.training_rows]
    judged = image[:, -_JUDGED_SIDE:, -_JUDGED_SIDE:]
    found = {}
    for picture, made in (syntheses(learned) | spoiled_pieces(learned)).items():
        networks = {"texture": frechet(judged, made), "shape": strangeness(judged, made)}
        found[picture] = reference.scores(made) | networks
    return {measure: {name: x[measure] for name, x in found.items()} for measure in _MEASURES}


def _correlation(first: _Values, second: _Values) -> float:
    return float(spearmanr(list(first.values()), list(second.values())).statistic)


def _share_seen(textures: Sequence[_Values], fault: str) -> float:
    """How often the faulty picture ranks behind a sound one. A guess gives a half."""
    return float(np.mean([x[fault] > x[sound] for x in textures for sound in _SOUND]))


def _seed_noise(values: _Values) -> float:
    """The gap between two seeds of a recipe, over the interquartile range of all pictures."""
    gaps = [abs(values[name] - values[f"{name} again"]) for name in ("default", "photo")]
    upper, lower = np.percentile(list(values.values()), [75, 25])
    return float(np.mean(gaps) / (upper - lower))
