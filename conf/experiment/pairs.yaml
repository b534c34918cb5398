# @package _global_
# The nested MGRF paper's Fig. 6: jag-stars with differences, co-occurrences, or no learned pairs.
defaults:
  - override /recipe: paper

size: [180, 180]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      selectors: "[gld,jagstar_bp9],[cooccurrence,jagstar_bp9],[jagstar_bp9]"
