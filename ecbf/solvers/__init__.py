"""QP and SOS solvers. Each returns the program's own `target` object if that is feasible."""
