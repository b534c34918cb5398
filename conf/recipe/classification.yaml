# @package _global_
# The field that `Classifier` learns for each class: co-occurrences within 3 pixels.
defaults:
  - /field
  - /quantizer: lloyd_max
  - /selectors: [neighbor_cooccurrences]
  - /objective: likelihood
  - /stopping: rounds
  - /step: ratio
  - /convergence: none
  - /calibration: pseudolikelihood_sharp
  - /multiscale: none
  - _self_

recipe:
  name: classification
  base: [marginal]
  steps: 1
  chains: 1
  chain_size: 32
