# @package _global_
# Our best for synthesis.
defaults:
  - /field
  - /quantizer: lloyd_max
  - /selectors: [cooccurrence, local_bp9]
  - /objective: likelihood
  - /stopping: rounds
  - /step: ratio
  - /convergence: none
  - /calibration: pseudolikelihood_quick
  - /multiscale: pyramid
  - _self_

# The field serves model.field, and the tasks other than synthesis.
selectors:
  cooccurrence:
    radius: 12
    rounds: 5

# Sampling the field makes the picture no better, so it is left out: see docs/benchmarks.md.
multiscale:
  every_octave: false
  field_slack: 0.0
  refinement_steps: 40

recipe:
  name: default
  base: [marginal, cooccurrence]
  steps: 20
  chains: 3
  chain_size: 46  # so small a chain takes the simpler kernel
  synthesis_steps: 20
