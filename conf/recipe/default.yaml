# @package _global_
# Our best for synthesis.
defaults:
  - /field
  - /quantizer: lloyd_max
  - /selectors: [cooccurrence, local_bp9]
  - /objective: likelihood
  - /stopping: rounds
  - /step: ratio
  - /convergence: null
  - /calibration: pseudolikelihood
  - /multiscale: pyramid
  - _self_

calibration:
  sites: 12000
  iterations: 40
  smoothness: 0.001

recipe:
  name: default
  base: [marginal, cooccurrence]
  steps: 20
  chains: 2
  synthesis_steps: 20
