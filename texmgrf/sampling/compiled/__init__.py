"""Numba kernels. Imported on first use, and cached on disk."""
