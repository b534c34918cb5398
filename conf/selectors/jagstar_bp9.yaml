# BP9 with its arms alternating between two circles.
jagstar_bp9:
  _target_: texmgrf.learning.Stars
  rounds: 8
  per_round: 1
  arms: 8
  radius: 20
  jagged: true
  count: 2638
