"""Every task, on other devices and under the modes that a caller may have set."""

import contextlib
import copy

import pytest
import torch
from torch.nn import functional as fn

import texmgrf
from tests.helpers import every_family, quick, random_field
from tests.labels import helpers as labels
from tests.pretend_device import PretendDevice
from texmgrf.labels import blending
from texmgrf.labels.cubes import learned_cubes
from texmgrf.ops.resampling import halved
from texmgrf.sampling.start import start_chains


def every_task(image, folder):
    """Small runs on a (1, 64, 64) image's device."""
    torch.manual_seed(0)  # for gibbs
    hole = image[0] > 2
    hole[30:40, 30:40] = True
    small = quick("restoration", "calibration.iterations=10", "recipe.steps=3")
    texmgrf.save(texmgrf.fit(image, small), folder / "model")
    model = texmgrf.load(folder / "model", device=image.device)
    classifier = texmgrf.Classifier.fit({"a": image, "b": image.mT}, recipe=small)
    state = model.quantizer.encode(image[None])
    prior = texmgrf.TexturePrior(model)
    return [
        texmgrf.synthesize(texmgrf.fit(image, quick("default", "recipe.steps=3")), (32, 32)),
        texmgrf.inpaint(image, hole, model, sweeps=2),
        texmgrf.inpaint(image, hole),
        texmgrf.make_tileable(image),
        texmgrf.denoise(image, model, sweeps=2),
        texmgrf.TextureDenoiser(model)(image[:, :16, :16], 0.1),
        texmgrf.detect_defects(image, model).anomaly_map,
        texmgrf.gibbs(model.field, state),
        model.field.energy(state).detach(),
        texmgrf.interaction_map(image, radius=3),
        prior(image),
        prior.prox(image[:, :8, :8], gamma=0.01),
        classifier.scores(image),
    ]


def other_recipes(image, color):
    field = random_field(list(every_family(4).values()))
    state = (image[:, :8, :8] * 3).long()
    return [
        texmgrf.synthesize(texmgrf.fit(color, quick("default", "recipe.steps=3")), (32, 32)),
        texmgrf.synthesize(texmgrf.fit(color, "photo"), (32, 32)),
        texmgrf.synthesize(texmgrf.fit(image, quick("paper", "recipe.steps=3")), (16, 16)),
        texmgrf.synthesize(texmgrf.fit(image, quick("nonparametric")), (16, 16)),
        texmgrf.estimate_order(image, most=3, queries=50)[1],
        texmgrf.detect_defects(color, texmgrf.fit(color, "inspection")).anomaly_map,
        texmgrf.Classifier.fit({"a": image, "b": image.mT}, method="patterns").scores(image),
        texmgrf.Classifier.fit({"a": image, "b": image.mT}, method="textons").scores(image),
        texmgrf.gibbs(field, state, periodic=True),
    ]


def other_options(image, color):
    """The tasks and the arguments that the two lists above leave out."""
    batch = torch.stack([image, image.mT])[..., :48, :48]
    holes = batch[:, 0] > 2
    holes[0, 20:26, 20:26] = True
    holes[1, :4, 30:36] = True
    small = quick("restoration", "calibration.iterations=10", "recipe.steps=3")
    restorer = texmgrf.fit(batch, small, holes)
    material = texmgrf.fit(color, "photo", maps={"height": image})
    inspector = texmgrf.fit(image, "inspection")
    classifier = texmgrf.Classifier.fit({"a": image, "b": image.mT}, recipe=small)
    loss = texmgrf.TextureLoss(texmgrf.fit(image, quick("default", "parts.layout=false")))
    state = restorer.quantizer.encode(batch)
    conditionals = restorer.field.log_conditionals(state).detach()
    temperatures = image.new_tensor([1.0, 2.0])
    return [
        loss(batch),
        texmgrf.gibbs(
            restorer.field, state, 1, holes, temperature=temperatures, external=-conditionals
        ),
        texmgrf.synthesize(texmgrf.from_field(restorer.field, batch, sweeps=1), (16, 16)),
        texmgrf.inpaint(batch, holes, restorer, "mean", sweeps=2, tileable=True),
        texmgrf.inpaint(batch, holes, restorer, start="noise", sweeps=2),
        texmgrf.inpaint(batch, holes.float().cpu(), source=~holes),
        texmgrf.inpaint(batch, holes, texmgrf.fit(image, quick("nonparametric"))),
        texmgrf.detect_defects(batch, inspector, holes, least_area=4).anomaly_map,
        texmgrf.detect_defects(color, inspector).anomaly_map,
        texmgrf.synthesize_maps(material, (32, 32), tileable=True)["height"],
        texmgrf.make_tileable({"color": color, "height": image}, even_lighting=True)["height"],
        texmgrf.analytical_field(image, [(0, 1)]).potentials[0].detach(),
        texmgrf.TexturePrior(restorer).histogram_loss(batch),
        texmgrf.TexturePrior(restorer).grad(batch),
        classifier.segment(image),
    ]


def label_tasks(source, folder):
    """Small runs on the device of (48, 48) labels, which are large enough for two octaves."""
    settings = ["recipe.steps=1", "recipe.synthesis_steps=1", "selectors.label_pairs.rounds=1"]
    texmgrf.save(labels.fit(source, *settings), folder / "labels")
    model = texmgrf.load(folder / "labels", device=source.device)
    layered = labels.fit(dict.fromkeys(["xy", "xz", "yz"], source[:16, :16]), *settings)
    known = source.new_full((6, 8, 8), -1)
    known[2] = source[:8, :8]
    hole = source > 1
    hole[20:26, 20:26] = True
    return [
        texmgrf.synthesize_labels(model, known=known, tileable=True),
        texmgrf.synthesize_labels(layered, (4, 6, 6), tileable=True),
        texmgrf.synthesize_labels(
            model, (12, 12), True, soft=torch.stack([1 - source, source]) * 1.0
        ),
        texmgrf.synthesize_labels(model, (16, 16), True, fractions={1: 0.4}, coarse=source[:4, :4]),
        texmgrf.synthesize(model, (16, 16)),
        texmgrf.inpaint(model.quantizer.decode(source), hole, model, "mean", tileable=True),
    ]


@pytest.fixture(scope="module")
def expected(weave, tmp_path_factory):
    return every_task(weave[:, :64, :64], tmp_path_factory.mktemp("plain"))


TASKS = {
    "plain": lambda image, color, folder: every_task(image, folder),
    "recipes": lambda image, color, folder: other_recipes(image, color),
    "options": lambda image, color, folder: other_options(image, color),
    "labels": lambda image, color, folder: label_tasks(
        labels.blobs(size=(48, 48)).to(image.device), folder
    ),
}


@pytest.mark.cuda
@pytest.mark.parametrize("index", [0, 1])
@pytest.mark.parametrize("tasks", TASKS)
def test_every_task_runs_on_cuda(tasks, index, weave, plaid, tmp_path):
    if index >= torch.cuda.device_count():
        pytest.skip("needs a second GPU")
    image, color = (source[:, :64, :64].cuda(index) for source in (weave, plaid))
    for result in TASKS[tasks](image, color, tmp_path):
        assert result.device == image.device
        assert result.isfinite().all()


@pytest.mark.cuda
def test_a_large_image_is_inspected_on_the_gpu_as_on_the_cpu():
    cloth = texmgrf.load_texture("weave")[:, :336, :336]
    inspector = texmgrf.fit(cloth, "inspection", device="cuda")
    found = texmgrf.detect_defects(cloth.flip(1), inspector).anomaly_map
    expected = texmgrf.detect_defects(cloth.flip(1), inspector.cpu()).anomaly_map
    torch.testing.assert_close(found.cpu(), expected, atol=0.02, rtol=0.02)


@pytest.mark.cuda
@pytest.mark.parametrize("periodic", [False, True])
def test_a_gpu_halves_images_as_the_cpu_does(periodic):
    images = torch.rand(2, 3, 21, 30)
    torch.testing.assert_close(halved(images.cuda(), periodic).cpu(), halved(images, periodic))


@pytest.mark.cuda
def test_narrow_work_stays_on_the_cpu_and_its_results_come_back():
    field = random_field([texmgrf.features.FilterResponse(4, torch.randn(15, 15))], 0.01).cuda()
    for side, engine_device in [(32, "cpu"), (512, "cuda")]:
        state = torch.randint(4, (1, side, side)).cuda()
        assert start_chains(field.features, state, 0).device.type == engine_device
        assert texmgrf.gibbs(field, state).is_cuda


def test_the_pretended_device_refuses_its_indices_for_a_tensor_on_the_cpu():
    with PretendDevice():
        mask = torch.ones(2, 3, dtype=torch.bool).to("mps")
        with pytest.raises(RuntimeError, match="two devices"):
            torch.arange(3).expand_as(mask)[mask]
        with pytest.raises(RuntimeError, match="two devices"):
            torch.zeros(2, 3)[mask] = 1


@pytest.mark.slow
def test_every_task_runs_on_a_device_without_float64(weave, plaid, tmp_path):
    with PretendDevice():
        image = weave[:, :64, :64].to("mps")
        color = plaid[:, :64, :64].to("mps")
        with pytest.raises(TypeError, match="float64"):
            image.double()
        for result in every_task(image, tmp_path) + other_recipes(image, color):
            assert result.device.type == "mps"
            assert result.isfinite().all()


@pytest.mark.slow
def test_every_option_runs_on_that_device(weave, plaid):
    with PretendDevice():
        for result in other_options(weave[:, :64, :64].to("mps"), plaid[:, :64, :64].to("mps")):
            assert result.device.type == "mps"
            assert result.isfinite().all()


def test_labels_on_that_device_are_measured():
    source = labels.blobs(size=(16, 16))
    with PretendDevice():
        assert texmgrf.measure_labels(source.to("mps")) == texmgrf.measure_labels(source)


@pytest.mark.slow
def test_labels_run_on_that_device(tmp_path):
    source = labels.blobs(size=(48, 48))
    with PretendDevice():
        for result in label_tasks(source.to("mps"), tmp_path):
            assert result.device.type == "mps"


@pytest.mark.slow
def test_cubes_and_blends_of_labels_run_on_that_device(monkeypatch):
    settings = ["recipe.steps=1", "recipe.synthesis_steps=1", "selectors.label_pairs.rounds=0"]
    recipe = texmgrf.load_recipe("labels", *settings, "selectors.templates.rounds=0")
    monkeypatch.setattr(blending, "as_recipe", lambda name: recipe)
    monkeypatch.setattr(blending, "_MOST_SAMPLED_SIDE", 16)
    scan = labels.blobs(size=(48, 48, 48))
    flat = texmgrf.fit(scan[0, :16, :16], recipe)
    of_scan = texmgrf.fit(scan, recipe)
    with PretendDevice():
        layers = of_scan.to("mps").parts[0]
        planes = [list(layers.xy), list(layers.xz), list(layers.yz)]
        [cubes] = learned_cubes(scan.byte().to("mps"), layers.fractions, planes)
        volume = texmgrf.synthesize_labels(of_scan, (8, 8, 8), True, fractions="natural")
        blend = texmgrf.blend([flat.to("mps"), flat])
        assert {cubes.targets.device.type, volume.device.type, blend.device.type} == {"mps"}


@pytest.mark.parametrize(
    "operation",
    [
        lambda x: fn.max_pool2d(x.byte(), 2),
        lambda x: fn.avg_pool2d(x.long(), 2),
        lambda x: fn.conv2d(x.long(), x.long()),
        lambda x: fn.interpolate(x.byte(), scale_factor=2, mode="bilinear"),
        lambda x: x.long() @ x.long(),
        lambda x: torch.einsum("...ij,...jk", x.long(), x.long()),
    ],
)
def test_the_pretended_device_refuses_the_types_that_cuda_lacks(operation):
    with PretendDevice():
        operation(torch.ones(1, 1, 4, 4))
        with pytest.raises(NotImplementedError, match="CUDA has no"):
            operation(torch.ones(1, 1, 4, 4).to("mps"))


@pytest.mark.slow
def test_inspection_uses_only_kernels_that_cuda_has(weave):
    with PretendDevice():
        image = weave[:, :64, :64].to("mps")
        found = texmgrf.detect_defects(image, texmgrf.fit(image, "inspection"))
        assert found.anomaly_map.device.type == "mps"


def test_a_quantizer_follows_its_input_to_another_device(restorer):
    with PretendDevice():
        image = torch.rand(1, 4, 4).to("mps")
        quantizer = restorer.quantizer
        chances = quantizer.misfit(quantizer.decode(quantizer.encode(image))).neg().softmax(-1)
        assert quantizer.expected(chances).device.type == "mps"


@contextlib.contextmanager
def odd_defaults():
    torch.set_default_dtype(torch.float64)
    try:
        with torch.device("meta"):
            yield
            assert (torch.ones(1).dtype, torch.ones(1).is_meta) == (torch.float64, True)
    finally:
        torch.set_default_dtype(torch.float32)


@pytest.mark.slow
def test_the_callers_modes_change_no_result(expected, weave, tmp_path):
    with odd_defaults(), torch.autocast("cpu"), torch.inference_mode():
        found = every_task(weave[:, :64, :64].clone(), tmp_path)
        loaded = texmgrf.load(tmp_path / "model")
        prior = texmgrf.TexturePrior(loaded)
    torch.testing.assert_close(found, expected)
    assert not any(x.is_inference() for x in (*loaded.buffers(), *prior.buffers()))


@pytest.mark.slow
def test_the_callers_modes_change_no_labels(tmp_path):
    source = labels.blobs(size=(48, 48))
    plain = label_tasks(source, tmp_path)
    with odd_defaults(), torch.autocast("cpu"), torch.inference_mode():
        found = label_tasks(source, tmp_path)
    torch.testing.assert_close(found, plain)


def test_a_model_cast_to_float64_is_refused(restorer):
    with pytest.raises(texmgrf.InputError, match="TexturePrior"):
        texmgrf.synthesize(copy.deepcopy(restorer).double())
