# Larger steps, for short rounds on tables of texton labels.
defaults:
  - ratio
  - _self_

rate: 0.15
