# The whole co-occurrence of a block of adjacent pixels, which is 3x3 for two or three labels.
neighborhood:
  _target_: texmgrf.learning.Templates
  rounds: 1
  per_round: 2
  most_spacing: 1
  most_span: 9
  most_pixels: 9
  most_bins: 20000
