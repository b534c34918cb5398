# @package _global_
# Gimel'farb, "Characteristic interaction structures in Gibbs texture modelling".
# His schemes: selectors=[thresholded], [empirical], [analytical] or [combined].
defaults:
  - /field
  - /quantizer: uniform
  - /selectors: [combined]
  - /objective: likelihood
  - /stopping: rounds
  - /step: ratio
  - /convergence: null
  - /calibration: null
  - /multiscale: null
  - _self_

quantizer:
  levels: 16

recipe:
  name: pairwise
  base: []
  distance: relative_energy
  steps: 100
  chains: 2
  chain_size: 128
  chain_start: noise
  synthesis_steps: 300
