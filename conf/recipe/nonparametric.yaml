# @package _global_
# Paget and Longstaff's nonparametric MRF, at Sinha and Gupta's estimated order.
# The model file holds the source's pixels.
recipe:
  _target_: texmgrf.NonparametricRecipe
  name: nonparametric

parts:
  exemplar: true
  gaussian: true
