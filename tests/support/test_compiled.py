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
from filelock import FileLock, Timeout
from numba.core.caching import IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary

import texmgrf
from texmgrf.support.compiled.runtime import kernel, run, sources


def test_a_kernels_key_covers_its_helper_modules():
    found = sources("texmgrf.sampling.engines.numba.strips", {})
    helpers = "support.compiled.vectors", "sampling.engines.numba.lookups", "support.randomness"
    assert {f"texmgrf.{name}" for name in helpers} <= set(found)


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Gives a small kernel as a new process would have it, with its cache in `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def make():
        def double(values):
            values[0] *= 2

        return kernel(double, parallel=False)

    return make


def doubled(double, dtype=np.float64):
    values = np.ones(1, dtype)
    run(double, values)
    return values[0]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_that_is_cut_short_costs_one_compilation(new_kernel, tmp_path, suffix):
    doubled(new_kernel())
    [path] = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    for is_cached in False, True:
        double = new_kernel()
        assert doubled(double) == 2
        assert bool(double.stats.cache_hits) == is_cached


def test_other_processes_wait_while_a_kernel_is_compiled(new_kernel, monkeypatch):
    double = new_kernel()
    lock = FileLock(Path(double.stats.cache_path, "double.lock"), timeout=0)

    def save(*_):
        with pytest.raises(Timeout):
            lock.acquire()
        raise OSError("the lock was held")

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", save)
    assert doubled(double) == 2
    with lock:
        assert lock.is_locked


def test_numba_without_its_compiler_is_refused_by_name(new_kernel, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    with pytest.raises(texmgrf.InputError, match="NUMBA_DISABLE_JIT"):
        doubled(new_kernel())


def test_a_full_disk_costs_only_the_cache(new_kernel, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    assert doubled(new_kernel()) == 2
    assert "kernel cache" in caplog.text


def test_ctrl_c_in_a_callback_of_llvm_is_not_lost(new_kernel, monkeypatch):
    finalize = JITCodeLibrary._finalize_specific

    def pressed(library):
        with contextlib.suppress(KeyboardInterrupt):  # as ctypes does in a callback
            signal.raise_signal(signal.SIGINT)
        finalize(library)

    double = new_kernel()
    doubled(double)  # so that Numba's own library is built first
    monkeypatch.setattr(JITCodeLibrary, "_finalize_specific", pressed)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            doubled(double, np.float32)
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
