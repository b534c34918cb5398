# The potentials stay as annealing left them.
{}
