# @package _global_
# No field is sampled: the picture starts from spot noise, on a tessellation if there is one.
defaults:
  - /multiscale_keys
  - _self_

parts:
  octaves: true
  lattice: true
  textons: true
  moments: {filters: 48, steps: 28, coarse_steps: 28}
  coarse_to_fine: {field_slack: 0.0, every_octave: false}
