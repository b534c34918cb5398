# For many co-occurrences: quick, and on the whole image under any objective.
defaults:
  - pseudolikelihood_quick
  - _self_

smoothness: 0.01
whole_image: true
