# Gray-level differences.
gld:
  _target_: texmgrf.learning.Pairs
  family: gld
  rounds: 8
  per_round: 3
  radius: ${oc.select:gld_radius,40}  # a recipe may set that, and still be used without this selector
  shape: disk
