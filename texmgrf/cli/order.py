"""`texmgrf order`: estimate the order of a nonparametric MRF, and plot the curves."""

from typing import Any

from omegaconf import OmegaConf

from texmgrf.images.textures import find_texture
from texmgrf.parts.nonparametric.order import DENSITIES, estimate_order
from texmgrf.report.figures import order_curves, png
from texmgrf.support.errors import InputError, one_of, usable_device
from texmgrf.support.files import require_writable, write_atomically


def run(config: Any) -> None:
    output = require_writable(str(config.output))
    if output.suffix.lower() != ".png":
        raise InputError(f"output is {output}; end its name in .png.")
    given = config.densities if OmegaConf.is_list(config.densities) else [config.densities]
    densities = [one_of("densities", density, DENSITIES) for density in given or [None]]
    image, transparent = find_texture(str(config.texture))
    image, estimates = image.to(usable_device(config.device)), {}
    for density in densities:
        options = {"most": config.most, "queries": config.queries, "seed": config.seed}
        estimates[density] = estimate_order(image, density=density, exclude=transparent, **options)
        print(f"{density}: order {estimates[density].order}")
    write_atomically(output, png(order_curves(estimates)))
    print(f"Wrote {output}")
