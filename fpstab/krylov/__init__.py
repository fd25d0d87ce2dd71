"""The solver: sketches, bases, preconditioners, least squares, cycles and restarts."""
