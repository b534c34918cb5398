"""The compiled CPU engine, which is imported on first use because Numba is slow to import.

It has three sweep kernels, each with a module that lays out its arrays. `scan.py` runs any plan;
`strips.py` and `table_sweep.py` are faster where they apply, and `choice.py` chooses among them.
`counting.py` holds the kernel that counts histograms, and `counter.py` its Python side.
"""
