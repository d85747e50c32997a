"""ERD databases, which took the place of the TSO. Start with `reader.py`."""
