# The pyramid without sampling a field, which makes the picture no better: see docs/benchmarks.md.
defaults:
  - pyramid
  - _self_

every_octave: false
field_slack: 0.0
filters: 48
refinement_steps: 28
coarse_steps: 28
