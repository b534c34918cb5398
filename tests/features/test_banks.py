"""The filter banks of the papers."""

import pytest

from texmgrf import features as ft


def test_paper_bank():
    bank = ft.paper_bank()
    assert len(bank) == 64
    assert max(max(kernel.shape) for kernel in bank.values()) == 17
    assert all(abs(kernel.sum()) < 1e-9 and kernel.abs().max() > 0.01 for kernel in bank.values())


@pytest.mark.parametrize("bank", [ft.frame_bank(), ft.broadband_bank()])
def test_a_bank_has_every_kind_of_filter(bank):
    assert {name.split("(")[0] for name in bank} == {
        "impulse",
        "Sobel",
        "Gcos",
        "Gsin",
        "LoG",
        "DoG",
    }
    assert max(len(kernel) for kernel in bank.values()) <= 16
