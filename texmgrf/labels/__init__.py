"""Images and volumes of labels, such as the phases of a rock: the recipe `labels`."""
