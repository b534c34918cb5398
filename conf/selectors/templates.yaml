# Whole co-occurrences of blocks, crosses and lines of pixels that lie up to a few apart.
templates:
  _target_: texmgrf.learning.Templates
  rounds: 3
  per_round: 1
  shapes: [block]
  most_spacing: 9
  most_span: 9
  most_bins: 1024
