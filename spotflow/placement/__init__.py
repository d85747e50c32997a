"""Choosing sensors, and judging them. Start with `problem.py`, and then `solve.py`."""
