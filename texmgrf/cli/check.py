"""`texmgrf check` compares a device's sampling engines with the CPU's, and times them."""

import itertools
import time

import torch
from omegaconf import DictConfig
from torch import Tensor

from texmgrf import features as ft
from texmgrf.cli.values import size_of
from texmgrf.sampling.engines.triton.trials import set_trial_conditions, trial_features
from texmgrf.sampling.engines.triton.trust import FailedTrialError
from texmgrf.sampling.gibbs import start_chains
from texmgrf.support.errors import InputError, usable_device, whole_number
from texmgrf.support.randomness import Random

_TOLERANCE = 1e-4  # of a site's conditional probabilities
_COMPARED_SHAPE = (2, 40, 56)  # (B, H, W)
_COMPARED_SWEEPS = 3
_COMPARED_DEVIATION = 0.3  # of the random potentials

_TIMED_LEVELS = 8
_TIMED_DIFFERENCES = 26
_TIMED_PATTERNS = 8
_PATTERN_ARMS = 8
_TIMED_DEVIATION = 0.1


def run(config: DictConfig) -> None:
    """Print each engine's error and speed, and fail if one differs from the CPU or breaks."""
    device = usable_device(config.device)
    size = size_of(config.size)
    sweeps = whole_number("sweeps", config.sweeps, 1)
    state = Random(config.seed).integers(_TIMED_LEVELS, 1, *size)
    engines = {"numba": torch.device("cpu"), "torch": device}
    if device.type == "cuda":
        engines["triton"] = device

    failed = []
    for engine, engine_device in engines.items():
        label = f"{engine} on {engine_device}"
        try:
            error = _largest_error(engine, engine_device)
            speed = _speed(engine, state.to(engine_device), sweeps)
        except Exception as failure:  # a driver or a compiler can fail in any way
            print(f"{label}: cannot run. {(str(failure) or repr(failure)).splitlines()[0]}")
            if isinstance(failure, FailedTrialError) or not isinstance(failure, InputError):
                failed.append(label)
            continue
        agrees = error < _TOLERANCE  # false for NaN too
        if not agrees:
            failed.append(label)
        verdict = "agrees with the CPU" if agrees else "DIFFERS from the CPU"
        print(f"{label}: {verdict} (error {error:.0e}), {speed:.3g} million sites a second")
    if failed:
        raise InputError(f"The check failed for {' and '.join(failed)}; use device=cpu.")


def _largest_error(engine: str, device: torch.device) -> float:
    """Return how far a site's conditional probabilities lie from those of torch on the CPU.

    They are compared after some sweeps, so that a stale cache shows. An engine whose sweeps change
    no site gets an error of 1. Each chain has its own mask and temperature.
    """
    features = trial_features()
    random = Random(0)
    potentials = _COMPARED_DEVIATION * random.normal(sum(feature.bins for feature in features))
    errors = []
    for periodic, has_external in itertools.product((False, True), repeat=2):
        start = random.integers(features[0].levels, *_COMPARED_SHAPE)
        chains = start_chains(features, start.to(device), 0, periodic, engine)
        set_trial_conditions(chains, start, has_external)
        chains.sweep(potentials, _COMPARED_SWEEPS)
        expected = start_chains(features, chains.state.cpu(), 0, periodic, "torch")
        set_trial_conditions(expected, start, has_external)
        difference = chains.conditionals(potentials).cpu() - expected.conditionals(potentials)
        errors.append(difference.abs().max())
        if (chains.state.cpu() == start).all():
            errors.append(torch.tensor(1.0))
    return float(torch.stack(errors).max())


def _speed(engine: str, state: Tensor, sweeps: int) -> float:
    """Time sweeps of a (B, H, W) state, and return the millions of sites visited in a second."""
    features = _timed_features()
    bins = sum(feature.bins for feature in features)
    potentials = _TIMED_DEVIATION * Random(0, state.device).normal(bins)
    chains = start_chains(features, state, 0, engine=engine)

    def seconds_for(count: int) -> float:
        began = time.perf_counter()
        chains.sweep(potentials, count)
        chains.state.cpu()  # waits for the device
        return time.perf_counter() - began

    seconds_for(1)  # the first sweep compiles the kernels
    return sweeps * state.numel() / seconds_for(sweeps) / 1e6


def _timed_features() -> list[ft.Feature]:
    """Differences and binary patterns, with offsets from a 9x9 block below the site."""
    side = 9
    offsets = [(dy, dx) for dy in range(1, side + 1) for dx in range(-(side // 2), side // 2 + 1)]
    features: list[ft.Feature] = [
        ft.GrayLevelDifference(_TIMED_LEVELS, offset) for offset in offsets[:_TIMED_DIFFERENCES]
    ]
    for column in range(_TIMED_PATTERNS):
        arms = offsets[column::side][:_PATTERN_ARMS]
        features.append(ft.BinaryPattern(_TIMED_LEVELS, arms))
    return features
