# Co-occurrences of near pixels: quick to learn, where the field does not make the picture.
defaults:
  - cooccurrence
  - _self_

cooccurrence:
  rounds: 5
  radius: 12
