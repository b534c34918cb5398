# A nested field over texton labels lays out the picture, and the refinement adds the detail.
defaults:
  - quick
  - _self_

labels: 32
tessellation: false
textons: 512  # for an irregular texture only
texton_steps: 2
filters: 64
second_filters: 256
refinement_steps: 26
coarse_steps: 15
