"""What a saved file gives in every task that it serves, as a few numbers each.

To record a new file's results beside it: python -m tests.compat.saved_results FILE
"""

import contextlib
import json
import sys
from pathlib import Path

import torch
from torch.nn import functional as fn

import texmgrf

# Another processor rounds otherwise, and a sampler then takes another path. So a sampled picture
# is known by its statistics, and loosely.
SAMPLED = ("synthesize", "synthesize_maps", "synthesize_labels", "inpaint")
HOLE = (slice(20, 44), slice(20, 44))


def looks(image):
    """The mean, the contrast and the roughness at three distances, down and across."""
    numbers = [image.mean(), image.std()]
    for distance in (1, 3, 6):
        numbers.append((image[:, distance:] - image[:, :-distance]).std())
        numbers.append((image[:, :, distance:] - image[:, :, :-distance]).std())
    return torch.stack(numbers)


def piece_of_weave(channels):
    weave = fn.avg_pool2d(texmgrf.load_texture("weave"), 2)
    return weave[:, 96:160, :64].expand(channels, -1, -1).clone()


def model_tasks(model):
    """By name, a function that runs the task and gives its numbers."""
    image = piece_of_weave(model.channels)
    noise = torch.randn(image.shape, generator=torch.Generator().manual_seed(0))
    noisy = image + 0.1 * noise
    hole = torch.zeros(64, 64, dtype=torch.bool)
    hole[HOLE] = True

    def field_energy(field, quantizer):
        return field.energy(quantizer.encode(image[None])).detach()

    def prior():
        energy = texmgrf.TexturePrior(model)
        return torch.stack([energy(noisy), energy.grad(noisy).norm(), energy.histogram_loss(noisy)])

    def defects():
        found = texmgrf.detect_defects(image.masked_fill(hole, 0.5), model)
        cells = fn.adaptive_avg_pool2d(found.anomaly_map[None], 3).flatten()
        return torch.cat([cells, torch.tensor([found.threshold])])

    def maps():
        made = texmgrf.synthesize_maps(model, (64, 64))
        return torch.cat([looks(planes) for planes in made.values()])

    def error(result):
        return (result - image).square().mean().sqrt()[None]

    return {
        "field": lambda: field_energy(model.field, model.quantizer),
        "layout_field": lambda: field_energy(model.layout_field, model.layout_quantizer),
        "synthesize": lambda: looks(texmgrf.synthesize(model, (96, 96))),
        "synthesize_maps": maps,
        "synthesize_labels": lambda: looks(texmgrf.synthesize_labels(model, (24,) * 3, True) / 1),
        "inpaint": lambda: looks(texmgrf.inpaint(image, hole, model)[:, *HOLE]),
        "inpaint_mean": lambda: error(texmgrf.inpaint(image, hole, model, "mean")),
        "denoise": lambda: error(texmgrf.denoise(noisy, model)),
        "prior": prior,
        "detect_defects": defects,
    }


def results(loaded):
    """By task, a list of numbers. A task that refuses the model is left out."""
    if isinstance(loaded, texmgrf.Classifier):
        return {"scores": loaded.scores(piece_of_weave(1)).flatten().tolist()}
    found = {}
    for task, run in model_tasks(loaded).items():
        with contextlib.suppress(texmgrf.InputError):
            found[task] = run().tolist()
    return found


def record(path):
    lines = []
    for task, numbers in results(texmgrf.load(path)).items():
        rounded = [float(f"{number:.5g}") for number in numbers]
        lines.append(f'  "{task}": {json.dumps(rounded)}')
    with path.with_suffix(".json").open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        record(Path(name))
