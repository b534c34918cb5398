"""Bounds on what the package accepts. Each is checked before the memory is taken."""

IMAGE_PIXELS = 2**27
SYNTHESIS_PIXELS = 2**24
SYNTHESIS_SIDE = 2**14
LEVELS = 256
OFFSET = 1024
PATTERN_ARMS = 16
KERNEL_SIDE = 65
TABLE_BINS = 2**20
FIELD_BINS = 2**22
FIELD_FEATURES = 1024
SWEEPS = 10**6
