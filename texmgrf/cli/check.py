"""`texmgrf check`: compare a device's engines with the CPU's, and time them."""

import time
from typing import Any

import torch
from torch import Tensor

from texmgrf import features as ft
from texmgrf.cli.values import size_of
from texmgrf.sampling.engines.triton.trust import trial_features
from texmgrf.sampling.gibbs import start_chains
from texmgrf.support.errors import InputError, usable_device, whole_number
from texmgrf.support.randomness import Random


def run(config: Any) -> None:
    device, size = usable_device(config.device), size_of(config.size)
    sweeps, random, wrong = whole_number("sweeps", config.sweeps, 1), Random(config.seed), []
    state = random.integers(8, 1, *size)
    engines = [("numba", torch.device("cpu")), ("torch", device)]
    for engine, place in engines + [("triton", device)] * (device.type == "cuda"):
        label = f"{engine} on {place}"
        try:
            error, speed = _error(engine, place), _speed(engine, state.to(place), sweeps)
        except Exception as failure:  # a driver or a compiler can fail in any way
            print(f"{label}: cannot run. {str(failure).splitlines()[0]}")
            wrong += [label] * (not isinstance(failure, InputError))
            continue
        wrong += [label] * (not error < 1e-4)
        verdict = "DIFFERS from the CPU" if label in wrong else "agrees with the CPU"
        print(f"{label}: {verdict} (error {error:.0e}), {speed:.3g} million sites a second")
    if wrong:
        raise InputError(f"The check failed for {' and '.join(wrong)}; use device=cpu.")


def _error(engine: str, device: torch.device) -> float:
    """The largest in a site's chances, after sweeps that would leave a stale cache behind."""
    features, random, errors = trial_features(), Random(0), []
    potentials = 0.3 * random.normal(sum(feature.bins for feature in features))
    for periodic in (False, True):
        start = random.integers(features[0].levels, 2, 40, 56)
        chains = start_chains(features, start.to(device), 0, periodic, engine)
        chains.sweep(potentials, 3)
        expected = start_chains(features, chains.state.cpu(), 0, periodic, "torch")
        difference = chains.conditionals(potentials).cpu() - expected.conditionals(potentials)
        errors += [difference.abs().max(), (chains.state.cpu() == start).all().float()]
    return float(torch.stack(errors).max())


def _speed(engine: str, state: Tensor, sweeps: int) -> float:
    """In millions of sites a second, with 26 differences and 8 patterns of 9 pixels."""
    offsets = [(dy, dx) for dy in range(1, 10) for dx in range(-4, 5)]
    features: list[ft.Feature] = [ft.GrayLevelDifference(8, offset) for offset in offsets[:26]]
    features += [ft.BinaryPattern(8, offsets[first::9][:8]) for first in range(8)]
    potentials = 0.1 * Random(0, state.device).normal(sum(feature.bins for feature in features))
    chains = start_chains(features, state, 0, engine=engine)
    for count in (1, sweeps):  # the first compiles
        began = time.perf_counter()
        chains.sweep(potentials, count)
        chains.state.cpu()  # waits for the device
    return sweeps * state.numel() / (time.perf_counter() - began) / 1e6
