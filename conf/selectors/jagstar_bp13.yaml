# BP13 with its arms alternating between two circles.
jagstar_bp13:
  _target_: texmgrf.learning.Stars
  rounds: 8
  per_round: 1
  arms: 12
  radius: 20
  jagged: true
  count: 2638
