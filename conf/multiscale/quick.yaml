# No field is sampled: the picture starts from spot noise, on a tessellation if there is one.
defaults:
  - pyramid
  - _self_

every_octave: false
field_slack: 0.0
filters: 48
refinement_steps: 28
coarse_steps: 28
