"""Placement problems, their evaluation and their solvers."""
