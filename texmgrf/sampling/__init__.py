"""Drawing states from a field, and steering them toward a texture's histograms.

`gibbs.py` starts `Chains` on one of the `engines`, all of which work from a `Plan`. Annealing
alternates their sweeps with changes of the potentials, which a rule in `steps.py` works out from
`Histograms`. `growth.py` builds a large sample outward from a small one.
"""
