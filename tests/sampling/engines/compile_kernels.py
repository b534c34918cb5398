"""Builds the Triton kernels for a GPU that is not here, from the arguments of real launches."""

import sys

import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource
from triton.runtime.jit import mangle_type

from texmgrf.sampling.engines.triton import chains as fused
from texmgrf.sampling.engines.triton.trials import trial_features
from texmgrf.sampling.plan import Plan


class Builder:
    def __init__(self, kernel, target):
        self.kernel = kernel
        self.target = target
        self.built = {}

    def __getitem__(self, grid):
        return self.build

    def build(self, *arguments):
        given = list(zip(self.kernel.params, arguments, strict=True))
        constants = {p.name: value for p, value in given if p.is_constexpr}
        types = {p.name: "constexpr" if p.is_constexpr else mangle_type(x) for p, x in given}
        if (key := repr(constants)) not in self.built:
            source = ASTSource(self.kernel, types, constants)
            self.built[key] = triton.compile(source, target=self.target)
            assert self.built[key].asm["cubin" if self.target.backend == "cuda" else "hsaco"]


if __name__ == "__main__":
    backend, architecture, warp = sys.argv[1:]
    target = GPUTarget(backend, int(architecture) if backend == "cuda" else architecture, int(warp))
    sweeps = Builder(fused.kernels.update_color, target)
    fused.kernels.update_color = sweeps
    counts = Builder(fused.kernels.count_cliques, target)
    fused.kernels.count_cliques = counts
    state = torch.zeros(2, 8, 8).long()
    for levels, periodic in [(6, False), (256, True)]:
        features = trial_features(levels)
        chains = fused.TritonChains(Plan(features, (8, 8), periodic), state, 0)
        potentials = torch.zeros(chains.plan.total_bins)
        chains.sweep(potentials, update="metropolis" if periodic else "gibbs")
        chains.conditionals(potentials)
        fused.Counter(features, state.device)(state, periodic)
    chains.add_external(torch.zeros(*state.shape, levels))
    chains.free_sites(state == 0)
    chains.marginals(potentials, 1)
    print("built", len(sweeps.built) + len(counts.built))
