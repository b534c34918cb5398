"""Statistics of continuous pixels that a model keeps beside its fields."""
