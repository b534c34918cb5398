# @package _global_
# A nested field over texton labels lays out the picture, and the refinement adds the detail.
parts:
  octaves: true
  layout: true
  textons: {most: 512, steps: 2}  # for an irregular texture only
  moments: {second_filters: 256, steps: 26, coarse_steps: 15}
  coarse_to_fine: true
