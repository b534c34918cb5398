"""Builds the Triton kernels for a GPU that is not here, from the arguments of real launches."""

import sys
from unittest import mock

import torch
import triton
from triton.backends.compiler import GPUTarget

from tests.helpers import Median, every_family
from texmgrf import features as ft
from texmgrf.sampling.engines.triton import cliques, sweep
from texmgrf.sampling.engines.triton.chains import TritonChains
from texmgrf.sampling.lattice import Lattice
from texmgrf.sampling.plan import Plan


class Builder:
    """Stands in for a kernel, and compiles it for each launch."""

    def __init__(self, kernel):
        self.kernel = kernel
        self.built = {}

    def __getitem__(self, grid):
        return self.build

    def build(self, *arguments, **options):
        compiled = self.kernel.warmup(*arguments, grid=(1,), **options)
        assert compiled.asm.get("cubin") or compiled.asm.get("hsaco")
        self.built[compiled.hash] = compiled


def builders_for(target):
    """Has Triton believe in the target, and replaces each kernel by its builder."""
    driver = mock.Mock(get_current_target=lambda: target, get_current_device=lambda: 0)
    triton.runtime.driver.set_active(driver)
    builders = []
    for module, name in [
        (sweep, "sweep_colors"),
        (cliques, "count_cliques"),
        (cliques, "fill_caches"),
    ]:
        builders.append(Builder(getattr(module, name)))
        setattr(module, name, builders[-1])
    return builders


def launch(features, shape, periodic, update, planes=None):
    plan = Plan(features, Lattice(shape, periodic), planes, prefers_tables=bool(planes))
    chains = TritonChains(plan, torch.zeros(1, *shape, dtype=torch.long), 0)
    chains.sweep(torch.zeros(plan.total_bins), update=update)
    chains.frequencies()


if __name__ == "__main__":
    backend, architecture, warp = sys.argv[1:]
    architecture = int(architecture) if backend == "cuda" else architecture
    builders = builders_for(GPUTarget(backend, architecture, int(warp)))
    known = every_family(6)
    large = ft.Joint(known["filter"], known["pattern"], (3, 3))
    launch([*known.values(), Median(6, [(0, 1), (1, 0)]), large], (8, 8), False, "gibbs")
    launch([known["pair"], known["pattern"], known["filter"]], (8, 8), True, "metropolis")
    launch([known["pair"], known["pattern"]], (256, 256), False, "gibbs")
    launch([known["triple"]], (6, 6, 6), True, "neighbor", ["xz"])
    wide = [ft.GrayLevelDifference(256, (5, -7)), ft.FilterResponse(256, torch.randn(3, 3))]
    launch(wide, (40, 30), True, "metropolis")
    print("built", sum(len(builder.built) for builder in builders))
