"""The cache of the compiled kernels."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import texmgrf
from texmgrf.support.compiled.runtime import sources


def test_a_kernels_key_covers_its_helper_modules():
    found = sources("texmgrf.sampling.engines.numba.strips", {})
    helpers = "support.compiled.vectors", "sampling.engines.numba.lookups", "support.randomness"
    assert {f"texmgrf.{name}" for name in helpers} <= set(found)


@pytest.mark.slow
def test_a_changed_helper_is_compiled_again(tmp_path):
    shutil.copytree(Path(texmgrf.__file__).parent, tmp_path / "texmgrf")
    code = (
        "import torch, texmgrf; from texmgrf.sampling.histograms import Histograms; "
        "print(Histograms([texmgrf.features.Marginal(2)])(torch.zeros(1, 4, 4).long()).max())"
    )
    command = [sys.executable, "-c", code]
    helper = tmp_path / "texmgrf/support/compiled/vectors.py"
    before = subprocess.check_output(command, cwd=tmp_path)
    store = "builder.store(context.cast(builder, stored, value, array.dtype), address)"
    zero = "builder.store(context.get_constant(array.dtype, 0), address)"
    helper.write_text(helper.read_text().replace(store, zero))
    assert subprocess.check_output(command, cwd=tmp_path) != before
