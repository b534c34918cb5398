# BP9 joined from the four worst-matched symmetric BP3.
conjoined_bp9:
  _target_: texmgrf.learning.ConjoinedPatterns
  rounds: 8
  per_round: 1
  axes: 4
  radius: 20
