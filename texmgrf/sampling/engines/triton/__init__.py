"""The GPU engine, which runs any number of sweeps in a single launch.

`chains.py` stores the lattice as `storage.py` says, lists a site's terms as `blocks.py` says, and
launches the kernel of `sweep.py`, which is built from `sites.py`, `terms.py` and `draws.py`.
`counter.py` launches a kernel of `cliques.py`, which bins cliques from their `records.py`.
`trust.py` admits a GPU once it has passed the `trial.py`. The last three import without Triton.
"""
