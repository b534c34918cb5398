"""`texmgrf order` estimates the order of a texture's nonparametric MRF, and plots the curves."""

from dataclasses import dataclass
from pathlib import Path

import torch
from omegaconf import DictConfig

from texmgrf.cli.owners import Owner
from texmgrf.cli.results import say, staged
from texmgrf.cli.settings import Output, Seed, Words, read_settings
from texmgrf.io.textures import find_texture
from texmgrf.nonparametric.order import DENSITIES, estimate_order
from texmgrf.nonparametric.report import order_curves
from texmgrf.report.figures import png
from texmgrf.support.errors import InputError, one_of
from texmgrf.support.files import write_atomically


@dataclass(frozen=True)
class Settings:
    """The keys of conf/order.yaml."""

    texture: Path
    most: int
    densities: Words
    queries: int
    output: Output
    seed: Seed
    device: torch.device

    def __post_init__(self) -> None:
        for density in self.densities:
            one_of("densities", density, DENSITIES)
        if self.output.path.suffix.lower() != ".png":
            raise InputError(f"output is {self.output.path}; end its name in .png.")


def run(config: DictConfig) -> None:
    """Print the order that each density gives, and plot pseudo-likelihood against order."""
    settings = read_settings(Settings, config)
    image, transparent = find_texture(settings.texture)
    output = settings.output
    with staged(Owner("order"), output.path.parent, [settings.texture], output.named) as results:
        plot = results.path(output.path.name)
        estimates = {}
        for density in settings.densities:
            estimates[density] = estimate_order(
                image.to(settings.device),
                most=settings.most,
                density=density,
                queries=settings.queries,
                exclude=transparent,
                seed=settings.seed,
            )
            print(f"{density}: order {estimates[density].order}")
        write_atomically(plot, png(order_curves(estimates)))
        results.commit()
    say(f"Wrote {output.path}")
