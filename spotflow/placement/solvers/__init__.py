"""The solvers that a user can name. Start with `catalogue.py`, the table of what each handles."""
