"""The nonparametric MRF, which copies pixels by their neighborhoods."""
