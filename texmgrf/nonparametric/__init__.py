"""The nonparametric MRF, whose conditional densities are read from the source itself."""
