"""`Classifier` and its methods."""
