"""The tools that all Numba kernels are written with.

Numba is slow to import, so the rest of the package imports these modules on first use.
"""
