"""The Numba engine: strips, the limits of 16 bits, and other processors."""

import os
import sys

import pytest
import torch
from numba.core.codegen import get_host_cpu_features

from tests.helpers import ROOT, every_family, random_field, run_process
from tests.sampling.helpers import assert_matches_enumeration
from texmgrf import features as ft
from texmgrf.sampling.engines.numba.strip_chains import StripChains
from texmgrf.sampling.lattice import Lattice
from texmgrf.sampling.plan import Plan
from texmgrf.sampling.start import start_chains


@pytest.mark.parametrize("update", ["gibbs", "metropolis"])
def test_strips_match_enumeration(update):
    families = every_family(3)
    field = random_field([families[name] for name in ("marginal", "difference", "pair", "pattern")])

    def draw(start):
        chains = StripChains(Plan(field.features, Lattice((3, 3), False)), start, 0)
        chains.sweep(field.flat_potentials(), 40, update)
        return chains.state

    assert_matches_enumeration(field, (3, 3), draw)


def test_strips_keep_the_distribution_under_the_neighbor_update():
    families = every_family(3)
    field = random_field([families["pair"], families["pattern"]], 0.3)

    def draw(start):
        chains = StripChains(Plan(field.features, Lattice((3, 3), False)), start, 0)
        chains.sweep(field.flat_potentials(), 40)
        settled = chains.state.clone()
        chains.sweep(field.flat_potentials(), 10, "neighbor")
        assert (chains.state != settled).float().mean() > 0.2
        return chains.state

    assert_matches_enumeration(field, (3, 3), draw)


@pytest.mark.parametrize(("arms", "width"), [(15, 600), (16, 600), (2, 32760), (2, 32770)])
def test_numba_is_exact_on_both_sides_of_what_16_bits_hold(arms, width):
    pattern = ft.BinaryPattern(5, [(1 + arm % 2, arm // 2 - 4) for arm in range(arms)])
    field = random_field([ft.GrayLevelDifference(5, (1, -7)), pattern], 0.3)
    potentials = field.flat_potentials()
    chains = start_chains(field.features, torch.randint(5, (1, 5, width)), 0, engine="numba")
    chains.sweep(potentials, 2)
    exact = start_chains(field.features, chains.state, 0, engine="torch").conditionals(potentials)
    torch.testing.assert_close(chains.conditionals(potentials), exact, atol=1e-4, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.usefixtures("in_a_folder_with_the_whole_weave")
@pytest.mark.parametrize(("name", "features"), [("generic", ""), ("haswell", "+avx2,+fma")])
def test_the_kernels_are_right_on_a_processor_without_avx512(tmp_path, name, features):
    if features and "+avx2" not in get_host_cpu_features().split(","):
        pytest.skip("this processor cannot run the code")
    plain = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    plain["NUMBA_CACHE_DIR"] = str(tmp_path)
    chosen = ["-k", "stay_exact and -5 or strips_match or compiled_histograms_on or narrow_blocks"]
    tests = ["tests/sampling", "tests/parts/statistics/test_moments.py"]
    result = run_process(
        sys.executable, "-m", "pytest", *tests, *chosen, cwd=ROOT, env=os.environ | plain
    )
    assert result.returncode == 0, result.stdout
