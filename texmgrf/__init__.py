"""Markov-Gibbs random field texture models, learned from one image.

`fit` learns a model; `synthesize`, `inpaint`, `denoise`, `detect_defects` and `TexturePrior` use
it. `MGRF`, `features` and `gibbs` are the field itself, and `from_field` makes a model of your own
field. `learning` has the steps of a recipe.

Names are imported on first use, so that a command can start before torch loads.
"""

import lazy_loader

from texmgrf.support import process as process

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
