# Whole co-occurrences of blocks whose pixels lie up to a few apart.
templates:
  _target_: texmgrf.learning.Templates
  rounds: 3
  per_round: 1
  most_spacing: 9
  most_span: 9
  most_pixels: 9
  most_bins: 4096  # larger tables are so sparse that they leave given points as specks
