"""Each variant of a Triton kernel is tried before it is used, and a wrong one is never used."""

import pytest
import torch

import texmgrf
from tests.helpers import every_family, random_field
from texmgrf import features as ft
from texmgrf.sampling.chains import GIBBS, METROPOLIS, OBSERVE
from texmgrf.sampling.engines.portable import TorchChains
from texmgrf.sampling.engines.triton import trials, trust
from texmgrf.sampling.engines.triton.variants import CountVariant, SweepVariant
from texmgrf.sampling.gibbs import start_chains
from texmgrf.sampling.histograms import Histograms

fused = pytest.importorskip("texmgrf.sampling.engines.triton.chains")
pytestmark = pytest.mark.usefixtures("pretend_gpu")
DEVICE = torch.device("cuda:0" if torch.cuda.is_available() else "cpu")


@pytest.fixture
def quick_trials(monkeypatch):
    monkeypatch.setattr(trials, "trial_features", lambda levels=6: [ft.Marginal(levels)])


def sabotage(monkeypatch, name, spoil, **constants):
    """Let `spoil` change a kernel's arguments, in the variants that have these constants."""
    kernel = getattr(fused.kernels, name)

    class Sabotaged:
        def __getitem__(self, grid):
            def launch(*values):
                arguments = dict(zip(kernel.arg_names, values, strict=True))
                if constants.items() <= arguments.items():
                    arguments |= spoil(arguments)
                kernel[grid](*arguments.values())

            return launch

    monkeypatch.setattr(fused.kernels, name, Sabotaged())


def too_hot(arguments):
    return {"coldnesses": arguments["coldnesses"] / 2}


def life(engine, levels, periodic):
    """Chains that need a new variant at each call, and all that they give."""
    torch.manual_seed(0)
    field = random_field([every_family(levels)["pair"]])
    potentials = field.flat_potentials()
    state = torch.randint(levels, (2, 4, 4)).to(DEVICE)
    chains = start_chains(field.features, state, 0, periodic, engine)
    view = chains.state
    chains.set_temperatures(torch.tensor([0.5, 2.0]))
    chains.sweep(potentials)
    chains.sweep(potentials, update="metropolis")
    chains.free_sites(state > 0)
    conditionals = chains.conditionals(potentials)
    chains.add_external(torch.randn(2, 4, 4, levels).to(DEVICE))
    return conditionals, chains.marginals(potentials, 1), view


@pytest.mark.usefixtures("quick_trials")
@pytest.mark.parametrize(
    "constants",
    [
        {"RULE": METROPOLIS},
        pytest.param({"HAS_SUMS": True}, marks=pytest.mark.slow),
        pytest.param({"HAS_EXTERNAL": True}, marks=pytest.mark.slow),
        pytest.param({"PERIODIC": True}, marks=pytest.mark.slow),
        pytest.param({"ROW": 16}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_wrong_variant_gives_way_to_torch_or_is_refused(constants, monkeypatch, capsys):
    # A real GPU has no Numba to fall back on.
    monkeypatch.setattr("texmgrf.sampling.engines.numba.chains.numba_chains", TorchChains)
    sabotage(monkeypatch, "update_color", too_hot, **constants)
    assert trust.is_trusted(DEVICE, SweepVariant(periodic=False, row=4))
    for _ in range(2):
        torch.testing.assert_close(life("auto", 12, True), life("torch", 12, True))
    assert capsys.readouterr().err.count("torch engine on") == 1
    with pytest.raises(texmgrf.InputError, match="'triton' fails its check"):
        life("triton", 12, True)


@pytest.mark.usefixtures("quick_trials")
def test_only_what_is_needed_is_tried_and_only_once(monkeypatch, capsys):
    tried = []

    def noted(device, variant):
        tried.append(variant)
        return trials.disagreement(device, variant)

    monkeypatch.setattr(trust, "disagreement", noted)
    for engine in ("auto", "triton"):
        life(engine, 3, False)
    assert tried == [
        SweepVariant(False, 4, GIBBS),
        SweepVariant(False, 4, METROPOLIS),
        SweepVariant(False, 4, OBSERVE, has_sums=True),
        SweepVariant(False, 4, GIBBS, has_external=True, has_sums=True),
    ]
    assert not capsys.readouterr().err


@pytest.mark.usefixtures("quick_trials")
def test_a_wrong_counter_gives_way(monkeypatch, capsys):
    sabotage(monkeypatch, "count_cliques", lambda _: {"batch": 1}, PERIODIC=True)
    state = torch.randint(4, (2, 5, 5)).to(DEVICE)
    feature = ft.GrayLevelDifference(4, (0, 1))
    histograms = Histograms([feature])
    for periodic in (False, True, True):
        torch.testing.assert_close(histograms(state, periodic), feature(state, periodic))
    assert trust.is_trusted(DEVICE, CountVariant(periodic=False))
    assert capsys.readouterr().err.count("histograms differ") == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "variant",
    [
        SweepVariant(True, 32, GIBBS, True, True),
        SweepVariant(False, 4, METROPOLIS, True),
        CountVariant(True),
    ],
    ids=str,
)
def test_sound_variants_pass_the_whole_trial(variant):
    assert trials.disagreement(DEVICE, variant) is None


@pytest.mark.slow
@pytest.mark.parametrize("cache", ["cells", "responses"])
def test_the_trial_notices_a_cache_that_is_not_updated(cache, monkeypatch):
    monkeypatch.setattr(trials, "_ATTEMPTS", 1)
    sabotage(monkeypatch, "update_color", lambda arguments: {cache: arguments[cache].clone()})
    assert "samples differ" in trials.disagreement(DEVICE, SweepVariant(False, 4, METROPOLIS))
