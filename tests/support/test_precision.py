"""`plain_modes` turns TF32 and bfloat16 off, and puts back exactly what the caller had set."""

import subprocess
import sys
import threading

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from texmgrf.support import precision
from texmgrf.support.modes import plain_modes

pytestmark = [
    pytest.mark.skipif(not precision._HAS_TREE, reason="needs torch 2.9 or later"),
    pytest.mark.filterwarnings("error"),
]
OPERATIONS = [(backend, op) for backend in ("cuda", "mkldnn") for op in ("matmul", "conv")]
PARENTS = [("generic", "all"), ("cuda", "all"), ("mkldnn", "all")]


def read(nodes=OPERATIONS):
    return [torch._C._get_fp32_precision_getter(*node) for node in nodes]


def write(node, value):
    torch._C._set_fp32_precision_setter(*node, value)


def reset():
    torch.set_float32_matmul_precision("highest")
    torch.backends.cudnn.allow_tf32 = True
    for node in PARENTS + OPERATIONS:
        if node != ("cuda", "conv"):
            write(node, "none")


@pytest.fixture(autouse=True)
def usual_settings():
    yield
    reset()


def old_flags():
    found = []
    for get in (torch.get_float32_matmul_precision, lambda: torch.backends.cudnn.allow_tf32):
        try:
            found.append(get())
        except RuntimeError:
            found.append("mixed")
    return found


def probed():
    """All that can be seen of the settings, with what inherits. It overwrites the parents."""
    seen = [old_flags(), read(PARENTS + OPERATIONS)]
    for parent in PARENTS:
        for value in ("tf32", "ieee"):
            write(parent, value)
            seen.append(read(PARENTS + OPERATIONS))
    return [*seen, old_flags()]


@given(
    st.sampled_from([None, "highest", "high", "medium"]),
    st.booleans(),
    st.dictionaries(
        st.sampled_from(PARENTS + OPERATIONS), st.sampled_from(["none", "ieee", "tf32", "bf16"])
    ),
)
def test_any_mix_of_settings_is_overridden_and_restored(matmul, cudnn, tree):
    def set_as_the_host():
        reset()
        torch.backends.cudnn.allow_tf32 = cudnn
        if matmul is not None:
            torch.set_float32_matmul_precision(matmul)
        for node, value in tree.items():
            write(node, "tf32" if (node[0], value) == ("cuda", "bf16") else value)

    set_as_the_host()
    expected = probed()
    set_as_the_host()
    with pytest.raises(KeyError), plain_modes():
        with plain_modes():
            pass
        assert read() == ["ieee"] * 4
        assert not torch.backends.cuda.matmul.allow_tf32
        raise KeyError
    assert probed() == expected


@pytest.mark.slow
def test_the_initial_settings_go_on_inheriting():
    """Only a new process has them, since cuDNN's cannot be set again."""
    program = """
import torch
from texmgrf.support.modes import plain_modes
def probed():
    with torch.backends.flags(fp32_precision="ieee"):
        inherited = torch.backends.cudnn.conv.fp32_precision
    return inherited, torch.backends.cudnn.conv.fp32_precision
before = probed()
with plain_modes():
    assert torch.backends.cudnn.conv.fp32_precision == "ieee"
assert probed() == before
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_last_thread_to_leave_restores():
    torch.set_float32_matmul_precision("medium")
    before = read()
    has_entered = threading.Event()
    may_leave = threading.Event()

    def stay():
        with plain_modes():
            has_entered.set()
            may_leave.wait()

    other = threading.Thread(target=stay, daemon=True)
    with plain_modes():
        other.start()
        has_entered.wait()
    while_the_other_stays = read()
    may_leave.set()
    other.join()
    assert while_the_other_stays == ["ieee"] * 4
    assert read() == before


@pytest.mark.skipif(precision._OLD_FLAGS_WARN, reason="this torch warns of the old flags")
def test_a_torch_without_the_tree_has_its_flags_turned_off(monkeypatch):
    monkeypatch.setattr(precision, "_HAS_TREE", False)
    torch.set_float32_matmul_precision("medium")
    with plain_modes():
        assert old_flags() == ["highest", False]
    assert old_flags() == ["medium", True]
