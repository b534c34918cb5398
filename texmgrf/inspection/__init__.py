"""Finding defects after learning from good parts: the recipe `inspection`."""
