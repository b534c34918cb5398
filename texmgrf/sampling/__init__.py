"""Drawing states from a field, and steering them toward a texture's histograms.

`start.py` starts `Chains` on one of the `engines`, all of which work from a `Plan` for a `Lattice`:
an image or a volume. Annealing alternates their sweeps with changes of the potentials, which a rule
in `steps.py` works out from histograms. `growth.py` builds a large sample outward from a small one.
"""
