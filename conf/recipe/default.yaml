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

recipe:
  name: default
  base: [marginal, cooccurrence]
  steps: 20
  chains: 2
  synthesis_steps: 20
