# @package _global_
# The nested MGRF paper's Fig. 7: linear filters, alone and with pairs, against jag-stars.
defaults:
  - override /recipe: paper

size: [180, 180]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      selectors: "[filters],[gld,filters],[gld,jagstar_bp13]"
