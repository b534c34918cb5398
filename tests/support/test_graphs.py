"""Every step that a GPU replays gives what calling it gives: in real graphs, or pretended ones."""

import copy
import pickle

import pytest
import torch
from torch.utils.checkpoint import checkpoint

import texmgrf
from tests.helpers import every_family, quick, random_field
from tests.pretend_graphs import pretend_graphs
from texmgrf import features as ft
from texmgrf import learning
from texmgrf.labels.steering import LabelSteps
from texmgrf.learning.data import TrainingLevels
from texmgrf.learning.observations import Observations, Targets
from texmgrf.parts.pipelines.refinement import Descent, refined
from texmgrf.parts.statistics.gaussian import GaussianField
from texmgrf.parts.statistics.moments.targets import Moments
from texmgrf.sampling import growth
from texmgrf.sampling.annealing import Annealing
from texmgrf.sampling.counter import Counter
from texmgrf.sampling.engines.portable import TorchChains
from texmgrf.sampling.histograms import Histograms
from texmgrf.sampling.start import start_chains
from texmgrf.support import graphs
from texmgrf.support.modes import plain_modes
from texmgrf.support.progress import progress_bar
from texmgrf.support.randomness import Random

HAS_GPU = torch.cuda.is_available()
DEVICE = torch.device("cuda:0" if HAS_GPU else "cpu")


@pytest.fixture
def compare(monkeypatch):
    """Runs some work without graphs and with them, and checks that the results are close."""

    def run(work, tolerance=1e-4):
        with monkeypatch.context() as patched:
            patched.setattr(graphs, "can_capture", lambda device: False)
            expected = work()
        if not HAS_GPU:
            pretend_graphs(monkeypatch)
        captures = []
        capture = graphs.captured
        monkeypatch.setattr(graphs, "captured", lambda *x: captures.append(x) or capture(*x))
        found = work()
        assert captures
        torch.testing.assert_close(found, expected, atol=tolerance, rtol=tolerance)

    if not HAS_GPU:  # the CPU's compiled kernels are no operations of torch
        monkeypatch.setattr("texmgrf.sampling.start._chains_of", lambda *_: TorchChains)
        for module in ("tasks.loss", "parts.statistics.moments.filter_outputs"):
            monkeypatch.setattr(f"texmgrf.{module}.suits_kernel", lambda images: False)
    return run


def small_lesson(features):
    state = torch.randint(3, (24, 24)).short().to(DEVICE)
    data = TrainingLevels.of(state, 3, Random(0, DEVICE))
    objective = learning.MinimumLikelihood("soft", window=12, overlap=2)
    return random_field(features, 0.1).to(DEVICE), Observations(data, objective, smoothing=0.01)


RULES = [learning.Ratio(), learning.Almeida(), learning.RobbinsMonro(), learning.Cooling(2, 0.3)]


@pytest.mark.parametrize(
    "rule", [*RULES, LabelSteps(RULES[0], [0.2] * 3)], ids=lambda x: type(x).__name__
)
def test_annealing(rule, compare):
    field, observations = small_lesson(list(every_family(3).values())[:5])
    annealing = Annealing(rule, 6, update="neighbor", smoothing=0.5, keep_best=True)

    def work():
        targets = Targets(observations, Histograms(field.features))
        chains = start_chains(field.features, observations.parts[:2], 0)
        return *annealing.run(chains, field.flat_potentials(), targets), targets.mean_weights()

    compare(work)


def test_annealing_window_after_window(compare, monkeypatch):
    monkeypatch.setattr(growth, "_WINDOW_SIDE", 12)
    monkeypatch.setattr(growth, "_RIM", 2)
    field, observations = small_lesson(list(every_family(3).values())[:2])
    targets = Histograms(field.features).pooled(observations.parts)
    annealing = Annealing(learning.Almeida(), 3)

    def work():
        steering = growth.WindowedAnnealing(field, targets, annealing, Random(0, DEVICE))
        return steering.settle_all(observations.data.state[None, :12]), steering.potentials

    compare(work)


def test_a_rule_of_ones_own_gets_its_step_as_a_number(monkeypatch):
    class Halting(learning.StepRule):
        def begin(self, bins, steps):
            return lambda t, sample, target: [0.0, 1.0, 0.0, 0.0][t] + 0 * sample

    if not HAS_GPU:
        pretend_graphs(monkeypatch)
    state = torch.zeros(1, 4, 4, dtype=torch.long, device=DEVICE)
    chains = start_chains([ft.Marginal(2)], state, 0, engine="torch")
    start = torch.zeros(2, device=DEVICE)
    assert Annealing(Halting(), 4).run(chains, start, lambda _: start).potentials.tolist() == [1, 1]


@pytest.mark.parametrize(
    "calibration",
    [learning.Persistent(8, chains=2, chain_size=8, restart=3), learning.PseudoLikelihood(300, 6)],
    ids=["persistent", "pseudolikelihood"],
)
def test_calibration(calibration, compare, monkeypatch):
    def in_torch(histograms, device):
        return Counter(histograms.features, ["xy"] * len(histograms.features))

    if not HAS_GPU:
        monkeypatch.setattr(Histograms, "_counter_on", in_torch)
    field, observations = small_lesson(list(every_family(3).values())[:5])
    compare(plain_modes()(lambda: calibration(field, observations, Random(0, DEVICE))), 1e-3)


@pytest.fixture(scope="module")
def plaid_model(plaid):
    recipe = quick("default", "parts.layout=false", "recipe.steps=2")
    return texmgrf.fit(plaid[:, :128, :128], recipe).to(DEVICE)


@pytest.mark.slow
def test_refinement(plaid_model, plaid, compare):
    moments = copy.deepcopy(plaid_model.require(Moments))
    moments.steps = 4
    image = plaid[None, :, :104, :104].flip(2).to(DEVICE)
    parts = (moments, plaid_model.require(GaussianField), Descent(leeway=0.1))
    with progress_bar(False, "", 1) as bar, plain_modes():
        compare(lambda: refined(image, 0, *parts, Random(0, DEVICE), bar).mean(1), 0.02)


@pytest.fixture(params=["loss", "prior", "prior of filters"])
def module(request, plaid_model, color_restorer):
    if request.param == "loss":
        return texmgrf.TextureLoss(plaid_model)
    model = plaid_model if request.param == "prior" else color_restorer
    return texmgrf.TexturePrior(model).to(DEVICE)


@pytest.mark.slow
def test_several_losses_share_one_backward_pass(module, compare):
    batches = torch.rand(4, 2, 3, 48, 48, device=DEVICE, requires_grad=True)
    weights = torch.tensor([1.0, -2.0], device=DEVICE)

    def work():
        values = [module(batch) for batch in batches[:3]]
        values.append(checkpoint(module, batches[3], use_reentrant=False))
        with torch.no_grad():
            unwatched = [module(batch) for batch in batches[:3]]
        [gradient] = torch.autograd.grad(sum(values) @ weights, batches)
        return values, unwatched, gradient

    compare(work, 1e-2)


@pytest.mark.slow
def test_a_replayed_module_has_second_derivatives_and_can_be_copied(module, compare):
    batch = torch.rand(1, 3, 24, 24, device=DEVICE, requires_grad=True)

    def work():
        for _ in range(3):
            [gradient] = torch.autograd.grad(module(batch).sum(), batch, create_graph=True)
        copies = [copy.deepcopy(module), pickle.loads(pickle.dumps(module))]
        [second] = torch.autograd.grad(gradient.square().sum(), batch)
        return second / second.norm(), [twin(batch) for twin in copies]

    compare(work, 1e-2)
