# @package _global_
# The field that `Classifier` learns for each class: co-occurrences within 3 pixels.
defaults:
  - /field
  - /quantizer: lloyd_max
  - /selectors: [neighbors]
  - /objective: likelihood
  - /stopping: rounds
  - /step: ratio
  - /convergence: null
  - /calibration: pseudolikelihood
  - /multiscale: null
  - _self_

selectors:
  neighbors:
    family: cooccurrence

calibration:
  iterations: 60
  smoothness: 0.001

recipe:
  name: classification
  base: [marginal]
  steps: 1
  chains: 1
  chain_size: 32
