# @package _global_
# FRAME (Zhu, Wu and Mumford), with the settings of the thesis that docs/methods.md cites.
defaults:
  - /field
  - /quantizer: uniform
  - /selectors: [pursuit]
  - /objective: likelihood
  - /stopping: rounds
  - /step: cooling
  - /convergence: thesis
  - /calibration: null
  - /multiscale: null
  - _self_

quantizer:
  levels: 4

recipe:
  name: frame
  base: []
  distance: l1
  first_step: 0.0
  steps: 100
  sweeps_per_step: 4
  smoothing: 0.75
  chains: 1
  chain_size: 32
  chain_start: noise
  periodic: true
  synthesis_steps: 40
