"""The moments of learned filters, which synthesis matches at each octave."""
