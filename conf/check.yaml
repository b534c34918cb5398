defaults:
  - command
  - _self_

device: cuda
size: 512
sweeps: 5

hydra:
  help:
    template: |
      Compare a GPU's sweeps with the CPU's, and print the speed of each engine.

      Example: texmgrf check device=cuda

        device=cuda     or cuda:1, mps, cpu
        size=512        of the lattice that is timed
        sweeps=5
