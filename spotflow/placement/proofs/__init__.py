"""Lower bounds, and the searches that close the gap. Start with `exact.py`."""
