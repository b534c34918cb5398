# Co-occurrences of two labels, which hold the two-point correlation beyond the templates.
label_pairs:
  _target_: texmgrf.learning.Pairs
  family: cooccurrence
  rounds: 3
  per_round: 6
  radius: 24
  shape: cross
