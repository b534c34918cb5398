"""The cache of the compiled kernels."""

import contextlib
import errno
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary

import texmgrf
from texmgrf.support.compiled.runtime import kernel, sources


def test_a_kernels_key_covers_its_helper_modules():
    found = sources("texmgrf.sampling.engines.numba.strips", {})
    helpers = "support.compiled.vectors", "sampling.engines.numba.lookups", "support.randomness"
    assert {f"texmgrf.{name}" for name in helpers} <= set(found)


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Gives a small kernel as a new process would have it, with its cache in `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def make():
        def doubled(values):
            return 2 * values[0]

        return kernel(doubled, parallel=False)

    return make


def cut_short(content):
    return content[: len(content) // 2]


def with_a_flipped_bit(content):
    middle = len(content) // 4
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize(
    ("suffix", "damage"), [("nbi", cut_short), ("nbc", cut_short), ("nbc", with_a_flipped_bit)]
)
def test_a_damaged_cache_costs_one_compilation(new_kernel, tmp_path, suffix, damage):
    new_kernel()(np.ones(1))
    [path] = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    for is_cached in False, True:
        doubled = new_kernel()
        assert doubled(np.ones(1)) == 2
        assert bool(doubled.stats.cache_hits) == is_cached


def test_a_full_disk_costs_only_the_cache(new_kernel, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    assert new_kernel()(np.ones(1)) == 2
    assert "kernel cache" in caplog.text


def test_ctrl_c_in_a_callback_of_llvm_is_not_lost(new_kernel, monkeypatch):
    finalize = JITCodeLibrary._finalize_specific

    def pressed(library):
        with contextlib.suppress(KeyboardInterrupt):  # as ctypes does in a callback
            signal.raise_signal(signal.SIGINT)
        finalize(library)

    doubled = new_kernel()
    doubled(np.ones(1))  # so that Numba's own library is built first
    monkeypatch.setattr(JITCodeLibrary, "_finalize_specific", pressed)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            doubled(np.ones(1, np.float32))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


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
