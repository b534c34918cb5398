# @package _global_
# A field of gray levels at each octave, from spot noise on a tessellation if there is one.
defaults:
  - /multiscale_keys
  - _self_

parts:
  octaves: true
  lattice: true
  textons: true
  moments: true
  coarse_to_fine: true
