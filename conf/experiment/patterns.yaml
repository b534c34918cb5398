# @package _global_
# The nested MGRF paper's Figs. 4 and 5: pairs alone, and four kinds of binary pattern.
defaults:
  - override /recipe: paper

size: [180, 180]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      selectors: "[gld],[gld,combined_bp5],[gld,conjoined_bp9],[gld,jagstar_bp9],[gld,jagstar_bp13]"
