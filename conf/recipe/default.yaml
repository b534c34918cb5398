# @package _global_
# Synthesis without copying. The field serves model.field, and the other tasks.
defaults:
  - /field
  - /quantizer: lloyd_max
  - /selectors: [near_cooccurrence, local_bp9]
  - /objective: likelihood
  - /stopping: rounds
  - /step: ratio
  - /convergence: none
  - /calibration: pseudolikelihood_quick
  - /multiscale: quick
  - _self_

recipe:
  name: default
  base: [marginal, cooccurrence]
  steps: 20
  chains: 3
  chain_size: 46  # so small a chain takes the simpler kernel
  synthesis_steps: 20
