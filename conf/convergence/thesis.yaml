# End a round when the errors have shrunk, when they grow, or when no pixel changes.
_target_: texmgrf.learning.Convergence
shrunk: 0.05
grown: 2.0
