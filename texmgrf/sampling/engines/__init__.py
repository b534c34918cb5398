"""The engines that run sweeps: in torch on any device, in Numba on a CPU, in Triton on a GPU.

Each is a subclass of `Chains`, and `sampling/start.py` chooses among them.
"""
