# @package _global_
# The flat keys of `multiscale`. Each is another spelling of a setting under `parts`, and null
# leaves that setting as it is. See docs/configuration.md.
multiscale:
  _target_: texmgrf.learning.Multiscale
  most_octaves: null
  even_lighting: null
  labels: null
  label_spacing: null
  label_chain_size: null
  tessellation: null
  textons: null
  texton_steps: null
  field_slack: null
  filters: null
  second_filters: null
  refinement_steps: null
  coarse_steps: null
  every_octave: null
