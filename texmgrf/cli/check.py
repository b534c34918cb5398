"""`texmgrf check` compares a device's sampling engines with the CPU's, and times them."""

import time
from dataclasses import dataclass
from typing import Annotated

import torch
from omegaconf import DictConfig
from torch import Tensor

from texmgrf import features as ft
from texmgrf.cli.settings import Seed, Sides, picture_size, read_settings
from texmgrf.sampling.engines.triton.trial import TOLERANCE, largest_error
from texmgrf.sampling.engines.triton.trust import FailedTrialError
from texmgrf.sampling.start import start_chains
from texmgrf.support.errors import InputError
from texmgrf.support.randomness import Random
from texmgrf.support.settings import Between
from texmgrf.tasks.synthesis import as_size

_COMPARED_LEVELS = 6
_COMPARED_SHAPE = (2, 40, 56)  # (B, H, W)
_COMPARED_VOLUMES = (2, 10, 12, 14)

_TIMED_LEVELS = 8
_TIMED_DIFFERENCES = 26
_TIMED_PATTERNS = 8
_PATTERN_ARMS = 8
_TIMED_DEVIATION = 0.1


@dataclass(frozen=True)
class Settings:
    """The keys of conf/check.yaml."""

    device: torch.device
    size: Sides
    sweeps: Annotated[int, Between(1)]
    seed: Seed


def run(config: DictConfig) -> None:
    """Print each engine's error and speed, and fail if one differs from the CPU or breaks."""
    settings = read_settings(Settings, config)
    device = settings.device
    size = as_size(picture_size(settings.size))
    state = Random(settings.seed).integers(_TIMED_LEVELS, 1, *size)
    engines = {"numba": torch.device("cpu"), "torch": device}
    if device.type == "cuda":
        engines["triton"] = device

    failed = []
    for engine, engine_device in engines.items():
        label = f"{engine} on {engine_device}"
        try:
            error = _largest_error(engine, engine_device)
            speed = _speed(engine, state.to(engine_device), settings.sweeps)
        except Exception as failure:  # a driver or a compiler can fail in any way
            print(f"{label}: cannot run. {(str(failure) or repr(failure)).splitlines()[0]}")
            if isinstance(failure, FailedTrialError) or not isinstance(failure, InputError):
                failed.append(label)
            continue
        agrees = error < TOLERANCE  # false for NaN too
        if not agrees:
            failed.append(label)
        verdict = "agrees with the CPU" if agrees else "DIFFERS from the CPU"
        print(f"{label}: {verdict} (error {error:.0e}), {speed:.3g} million sites a second")
    if failed:
        raise InputError(f"The check failed for {' and '.join(failed)}; use device=cpu.")


def _largest_error(engine: str, device: torch.device) -> float:
    """Return the largest error on images with both kinds of border, and on volumes."""
    levels = _COMPARED_LEVELS
    pattern = ft.BinaryPattern(levels, [(0, 1), (1, 0), (-1, -1)])
    difference = ft.GrayLevelDifference(levels, (1, -1))
    small = [ft.Marginal(levels), difference, pattern]
    edge = ft.FilterResponse(levels, [[0.3, -1.0], [0.7, 0.2]])
    features = [*small, edge, ft.Joint(pattern, difference), ft.Joint(pattern, edge, (3, 3))]

    random = Random(0)
    images = random.integers(levels, *_COMPARED_SHAPE).to(device)
    errors = [largest_error(start_chains(features, images, 0, x, engine)) for x in (False, True)]
    volumes = random.integers(levels, *_COMPARED_VOLUMES).to(device)
    chains = start_chains(small, volumes, 0, True, engine, planes=["xy", "xz", "yz"])
    errors.append(largest_error(chains, "neighbor"))
    return float(torch.tensor(errors).max())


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
