"""The names under which an earlier release's `TexturePrior` wrote its state_dict."""

from torch import Tensor

_OLD_LAYERS = "_parts."
_LAYERS = "_energy.layers."


def rename_prior_state(state: dict[str, Tensor], prefix: str, structure: Tensor) -> None:
    """Rename the keys under `prefix` in place. Such a state has no `structure`, and gets this."""
    old_keys = [key for key in state if key.startswith(prefix + _OLD_LAYERS)]
    for key in old_keys:
        state[key.replace(prefix + _OLD_LAYERS, prefix + _LAYERS, 1)] = state.pop(key)
    if old_keys:
        state.setdefault(f"{prefix}structure", structure)
