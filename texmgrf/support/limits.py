"""Bounds on what the package accepts. Each is checked before the memory is taken."""

IMAGE_PIXELS = 2**27  # in an image that is read or given
SYNTHESIS_PIXELS = 2**24  # in an image that is synthesized
SYNTHESIS_SIDE = 2**14  # its height or width
VOLUME_VOXELS = 512**3  # in a volume that is synthesized
LEVELS = 256  # of a quantizer or a field
LABELS = 16  # of a segmented image
OFFSET = 1024  # sites, along either axis of a clique's offset
PATTERN_ARMS = 16  # offsets of a binary pattern
KERNEL_SIDE = 65  # of a filter
TABLE_BINS = 2**20  # of one feature
FIELD_BINS = 2**22  # of all features of a field together
FIELD_FEATURES = 1024  # in one field
SWEEPS = 10**6  # of a sampler, and the steps of annealing or calibration
