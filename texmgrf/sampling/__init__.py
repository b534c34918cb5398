"""Drawing states from a field: exact sweeps, histograms and controllable annealing."""
