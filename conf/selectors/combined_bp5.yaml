# BP5 combined from offsets that the field already has.
combined_bp5:
  _target_: texmgrf.learning.CombinedPatterns
  rounds: 8
  per_round: 2
  radius: 20
