# @package _global_
# For finding defects, from one clean image or many. It has no settings.
recipe:
  _target_: texmgrf.recipes.recipe.PartRecipe
  name: inspection

parts:
  surface: true
