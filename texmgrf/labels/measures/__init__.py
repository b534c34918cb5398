"""The figures that people publish of a segmented image or volume.

`measuring` gathers them. `boundaries` has the areas and lengths, `clusters` what hangs together,
and `diffusion` the transport, which it solves on the networks of `multigrid`. `listing` names each
number for a table.
"""
