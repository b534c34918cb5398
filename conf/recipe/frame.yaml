# @package _global_
# FRAME (Zhu, Wu and Mumford), by the method of Lubinsky's thesis. For its settings to the letter,
# see frame_thesis.
defaults:
  - /field
  - /quantizer: uniform
  - /selectors: [pursuit]
  - /objective: likelihood
  - /stopping: rounds
  - /step: cooling
  - /convergence: thesis
  - /calibration: none
  - /multiscale: none
  - _self_

recipe:
  name: frame
  base: []
  distance: l1
  first_step: 0.0
  balanced_steps: true
  steps: 60
  sweeps_per_step: 2
  smoothing: 0.75
  chains: 1
  chain_size: 64
  chain_start: noise
  periodic: true
  synthesis_steps: 80
