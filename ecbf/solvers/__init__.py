"""Solvers for `Program`. Each returns the program's own `target` object if that is feasible."""
