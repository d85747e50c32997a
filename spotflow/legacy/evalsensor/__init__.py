"""`evalsensor`: what placements achieve on impact files. Start with `command.py`."""
