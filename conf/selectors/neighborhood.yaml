# The whole co-occurrence of a block of adjacent pixels: 3x3 for two labels, and less for more.
neighborhood:
  _target_: texmgrf.learning.Templates
  rounds: 1
  per_round: 2
  shapes: [block]
  most_spacing: 1
  most_span: 9
  most_bins: 1024
