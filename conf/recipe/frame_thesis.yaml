# @package _global_
# FRAME with the thesis's bank, bins, levels and sizes.
defaults:
  - frame
  - override /selectors: [pursuit_thesis]
  - _self_

quantizer:
  levels: 4

recipe:
  name: frame_thesis
  balanced_steps: false
  keep_best: true
  periodic_source: true
  steps: 100
  sweeps_per_step: 4
  chain_size: 32
  synthesis_steps: 40
