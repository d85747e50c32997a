"""Finding good placements, with no proof. Start with `local.py`."""
