"""What all Numba kernels are written with. Imported on first use."""
