"""File formats: each module turns files into `Picture`s and, if it can, back."""
