# @package _global_
# For finding defects, from one clean image or many.
# parts.surface.trusted names the good images that count even if they look odd, or is true for all.
recipe:
  _target_: texmgrf.recipes.recipe.PartRecipe
  name: inspection

parts:
  surface: true
