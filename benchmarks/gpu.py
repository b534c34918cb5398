"""Whole jobs on a GPU beside the same machine's CPU, and the losses beside a VGG Gram loss.

Give words to run only the jobs whose names have one. Nothing else may run on the GPU meanwhile.
"""

import functools
import sys
from collections.abc import Callable

import numpy as np
import torch
import torchvision
from torch import Tensor, nn

import texmgrf
from benchmarks.common import header, row, timed
from benchmarks.rock import sintered_grains
from benchmarks.speed import random_field

Call = Callable[[], object]
Job = Callable[[str], Call]  # prepares the work on a device

CPU_THREADS = 8
REPEATS = 3
LONG_SECONDS = 3  # so long a run is not repeated, since warming up hardly counts in it
GRADIENTS = 20
_GRAM_LAYERS = (1, 6, 11, 20, 29)  # the first activation of each of VGG-19's five stages

GRAY = texmgrf.load_texture("weave")[:, :384, :384]
COLOR = torch.cat([texmgrf.load_texture(x)[:, :384, :384] for x in ("gravel", "grass", "brick")])


@functools.cache
def source_for(recipe: str) -> object:
    if recipe == "labels":
        return list(sintered_grains(200, 0.3, 11, seed=0)[::50].astype(np.uint8))
    if recipe == "inspection":
        return [GRAY.roll(40 * index, 2)[:, :192, :192] for index in range(9)]
    return {"default": COLOR, "frame": GRAY[:, :192, :192]}.get(recipe, GRAY)


def fitted(recipe: str, device: str) -> texmgrf.TextureModel:
    return texmgrf.fit(source_for(recipe), recipe, device=device)  # type: ignore[arg-type]


cached_model = functools.cache(fitted)


def sweeps(shape: tuple[int, int, int], count: int, calls: int = 1) -> Job:
    def prepare(device: str) -> Call:
        torch.manual_seed(0)
        field = random_field(levels=8, patterns=8, arms=8, filters=0).to(device)
        start = torch.randint(field.levels, shape, device=device)

        def loop() -> Tensor:
            state = start
            for _ in range(calls):
                state = texmgrf.gibbs(field, state, count)
            return state

        return loop

    return prepare


def fitting(recipe: str) -> Job:
    return lambda device: functools.partial(fitted, recipe, device)


def synthesis(recipe: str, *size: int) -> Job:
    task: Callable[..., Tensor] = (
        texmgrf.synthesize_labels if recipe == "labels" else texmgrf.synthesize
    )
    return lambda device: functools.partial(task, cached_model(recipe, device), size)


def denoising(device: str) -> Call:
    noisy = (GRAY + 0.1 * torch.randn_like(GRAY)).to(device)
    return functools.partial(texmgrf.denoise, noisy, cached_model("restoration", device), 0.1)


def filling(device: str) -> Call:
    hole = torch.zeros(GRAY.shape[1:], dtype=torch.bool)
    hole[160:224, 160:224] = True
    model = cached_model("restoration", device)
    return functools.partial(texmgrf.inpaint, GRAY.to(device), hole, model, "mean")


def detecting(side: int) -> Job:
    image = GRAY.repeat(1, 3, 3)[:, :side, :side]
    return lambda device: functools.partial(
        texmgrf.detect_defects, image.to(device), cached_model("inspection", device)
    )


JOBS: dict[str, Job] = {
    "200 sweeps of 4 x 100²": sweeps((4, 100, 100), 200),
    "The same, one a call": sweeps((4, 100, 100), 1, calls=200),
    "50 sweeps of 64 x 256²": sweeps((64, 256, 256), 50),
    "10 sweeps of 4096²": sweeps((1, 4096, 4096), 10),
    **{f"`fit`, `{x}`": fitting(x) for x in ("default", "paper", "restoration", "labels", "frame")},
    "`fit`, `inspection`": fitting("inspection"),
    "`synthesize`, `default`, 384²": synthesis("default", 384, 384),
    "`synthesize`, `default`, 2048²": synthesis("default", 2048, 2048),
    "`synthesize`, `paper`, 256²": synthesis("paper", 256, 256),
    "Labels, 256²": synthesis("labels", 256, 256),
    "Labels, 128³": synthesis("labels", 128, 128, 128),
    "Labels, 256³": synthesis("labels", 256, 256, 256),
    "Labels, 512³": synthesis("labels", 512, 512, 512),
    "`denoise`, 384²": denoising,
    "`inpaint`, the mean of a 64² hole": filling,
    "`detect_defects`, 192²": detecting(192),
    "`detect_defects`, 1024²": detecting(1024),
}
TOO_LONG_FOR_THE_CPU = ("`synthesize`, `default`, 2048²", "Labels, 256³", "Labels, 512³")


def seconds(call: Call) -> float:
    """The median time of a call, after one that warms it up."""

    def finished() -> None:
        call()
        torch.cuda.synchronize()

    times = [timed(finished)[1] for _ in range(2)]
    if times[-1] < LONG_SECONDS:
        times += [timed(finished)[1] for _ in range(REPEATS - 1)]
    return float(np.median(times[1:]))


def jobs(names: list[str]) -> None:
    header("Job", "GPU, s", f"{CPU_THREADS} CPU threads, s", "GPU memory, GB")
    for name in names:
        call = JOBS[name]("cuda")
        torch.cuda.reset_peak_memory_stats()
        on_the_gpu = seconds(call)
        memory = torch.cuda.max_memory_allocated() / 1e9
        on_the_cpu = "" if name in TOO_LONG_FOR_THE_CPU else f"{seconds(JOBS[name]('cpu')):.3g}"
        row(name, f"{on_the_gpu:.3g}", on_the_cpu, f"{memory:.1f}")


class VggGramLoss(nn.Module):
    """The loss of Gatys et al. Only its time counts, so it is untrained, and has no target."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = torchvision.models.vgg19().features[: max(_GRAM_LAYERS) + 1]
        self.requires_grad_(False)

    def forward(self, maps: Tensor) -> Tensor:
        errors = []
        for index, layer in enumerate(self.layers):
            maps = layer(maps)
            if index in _GRAM_LAYERS:
                flat = maps.flatten(2)
                errors.append((flat @ flat.mT / flat.shape[2]).square().mean((1, 2)))
        return torch.stack(errors).sum(0)


def gradients(module: nn.Module, batch: Tensor) -> None:
    for _ in range(GRADIENTS):
        module(batch).sum().backward()


def losses() -> None:
    model = cached_model("default", "cuda")
    modules = [texmgrf.TextureLoss(model), texmgrf.TexturePrior(model), VggGramLoss().cuda()]
    header("Value and gradient, ms", "`TextureLoss`", "`TexturePrior`", "VGG-19 Gram loss")
    for count, side in ((1, 256), (16, 256), (1, 1024)):
        batch = torch.rand(count, 3, side, side, device="cuda", requires_grad=True)
        times = [seconds(functools.partial(gradients, module, batch)) for module in modules]
        row(f"{count} x {side}²", *(f"{1000 * time / GRADIENTS:.1f}" for time in times))


if __name__ == "__main__":
    torch.manual_seed(0)
    torch.set_num_threads(CPU_THREADS)
    print(torch.cuda.get_device_name())
    words = sys.argv[1:] or [""]
    jobs([name for name in JOBS if any(word in name for word in words)])
    if any(word in "losses" for word in words):
        losses()
