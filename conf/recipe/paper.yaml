# @package _global_
# Versteegen, Gimel'farb and Riddle, "Texture modelling with nested high-order Markov-Gibbs
# random fields".
defaults:
  - /field
  - /quantizer: clahe
  - /selectors: [gld, jagstar_bp9]
  - /objective: hardmin
  - /stopping: rounds
  - /step: acsa
  - /convergence: none
  - /calibration: none
  - /multiscale: none
  - _self_

recipe:
  name: paper
  chain_start: noise
  synthesis_start: seed
  synthesis_steps: 300
  first_step: 0.5
  target_smoothing: 0.001
