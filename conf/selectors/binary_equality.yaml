# Binary equality on jag-star shapes, for textures with flat regions.
binary_equality:
  _target_: texmgrf.learning.Stars
  rounds: 8
  per_round: 1
  arms: 8
  radius: 20
  jagged: true
  equality_threshold: 1
