"""Plain types that every other package shares. Start with `table.py`, the impact table."""
