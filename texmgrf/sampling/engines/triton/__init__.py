"""The fused GPU engine, which updates all sites of one color in a single launch.

`chains.py` launches the kernels of `kernels.py`, which are built from `terms.py` and `cliques.py`.
Only `trust.py` and `records.py` can be imported without Triton.
"""
