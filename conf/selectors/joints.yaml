# Co-occurrences of the outputs of two features that the field already has.
joints:
  _target_: texmgrf.learning.Joints
  rounds: 4
  per_round: 1
  latest: 6
  most_bins: 32
  radius: 1
