"""Linear programs, and the solvers that take them. Start with `program.py`."""
