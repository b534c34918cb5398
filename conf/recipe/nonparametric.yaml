# @package _global_
# Paget and Longstaff's nonparametric MRF, at Sinha and Gupta's estimated order.
# The model file holds the source's pixels.
recipe:
  _target_: texmgrf.NonparametricRecipe
  name: nonparametric
  # Flat keys: other spellings of the settings of parts.exemplar, which null leaves as they are.
  order: null
  density: null
  passes: null

parts:
  exemplar: true
  gaussian: true
