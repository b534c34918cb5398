"""The fused GPU engine, which updates all sites of one color in a single launch.

`chains.py` launches the kernels of `kernels.py`, which are built from `terms.py` and `cliques.py`.
`checked.py` lets it launch only the `variants.py` that `trust.py` has seen pass their `trials.py`.
Those last three, and `records.py`, can be imported without Triton.
"""
