"""`sp`: from impact files to a placement. Start with `command.py`."""
