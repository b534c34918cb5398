"""Forked workers, and the quoting of a printed command."""

import sys

import pytest

from tests.helpers import run_process
from texmgrf.support import process


@pytest.mark.slow
@pytest.mark.usefixtures("in_a_folder_with_the_whole_weave")
def test_a_forked_worker_samples_what_its_parent_does():
    code = """
import torch, texmgrf
field = texmgrf.MGRF([texmgrf.features.GrayLevelDifference(8, (0, 1))])
def sample(_):
    return texmgrf.gibbs(field, torch.zeros(1, 64, 64, dtype=torch.long), 3, seed=0)
expected = sample(None)
options = dict(num_workers=1, collate_fn=sample, multiprocessing_context="fork")
[found] = torch.utils.data.DataLoader([0], **options)
print(torch.equal(found, expected))
"""
    result = run_process(sys.executable, "-c", code)
    assert result.stdout == "True\n", result.stderr


@pytest.mark.slow
@pytest.mark.usefixtures("in_a_folder_with_the_whole_weave")
@pytest.mark.parametrize("first", ["import texmgrf", "pass"])
def test_a_worker_forked_before_any_kernel_ran_uses_serial_ones(first):
    code = f"""
import torch
{first}
torch.rand(2000, 2000).exp()
def sample(_):
    import texmgrf
    from texmgrf.sampling.engines.numba.strips import strip_sweep
    field = texmgrf.MGRF([texmgrf.features.GrayLevelDifference(8, (0, 1))])
    texmgrf.gibbs(field, torch.zeros(1, 64, 64, dtype=torch.long), 3, seed=0)
    return len(strip_sweep.signatures)
options = dict(num_workers=1, collate_fn=sample, multiprocessing_context="fork")
print(*torch.utils.data.DataLoader([0], **options))
"""
    result = run_process(sys.executable, "-c", code)
    assert result.stdout == "0\n", result.stderr


@pytest.mark.usefixtures("in_a_folder_with_a_mask")
def test_a_printed_command_has_the_platforms_quotes(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    line = process.shell_line(["train", r"texture=C:\a.png", "size=[8,8]", "x=a b"])
    assert line == r'train texture=C:\a.png "size=[8,8]" "x=a b"'
