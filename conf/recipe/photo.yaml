# @package _global_
# For photographs and materials: small pieces of the source, rearranged and joined.
# The model file holds the source's pixels.
recipe:
  _target_: texmgrf.recipes.recipe.PartRecipe
  name: photo

parts:
  patches:
    even_lighting: false
    match_exposure: true
