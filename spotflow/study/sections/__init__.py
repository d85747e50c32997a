"""A reader for each part of a study. Start with `network.py`."""
