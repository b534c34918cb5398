"""`texmgrf order` estimates the order of a texture's nonparametric MRF, and plots the curves."""

from omegaconf import DictConfig, OmegaConf

from texmgrf.cli.results import require_named_file, say
from texmgrf.io.textures import find_texture
from texmgrf.nonparametric.order import DENSITIES, estimate_order
from texmgrf.report.figures import order_curves, png
from texmgrf.support.errors import InputError, one_of, usable_device
from texmgrf.support.files import as_path, write_atomically


def run(config: DictConfig) -> None:
    """Print the order that each density gives, and plot pseudo-likelihood against order."""
    output = require_named_file(as_path(str(config.output)), [as_path(str(config.texture))])
    if output.suffix.lower() != ".png":
        raise InputError(f"output is {output}; end its name in .png.")
    densities = _densities(config)
    image, transparent = find_texture(str(config.texture))
    image = image.to(usable_device(config.device))

    estimates = {}
    for density in densities:
        estimates[density] = estimate_order(
            image,
            most=config.most,
            density=density,
            queries=config.queries,
            exclude=transparent,
            seed=config.seed,
        )
        print(f"{density}: order {estimates[density].order}")
    write_atomically(output, png(order_curves(estimates)))
    say(f"Wrote {output}")


def _densities(config: DictConfig) -> list[str]:
    given = config.densities if OmegaConf.is_list(config.densities) else [config.densities]
    if not given:
        given = [None]  # so that an empty list is refused, with the choices
    return [one_of("densities", density, DENSITIES) for density in given]
