"""The compiled CPU engine, which is imported on first use because Numba is slow to import.

Start at `chains.py`, which prepares the arrays and chooses between the two sweep kernels,
`scan.py` and `strips.py`. `counting.py` holds the kernel that counts histograms.
"""
