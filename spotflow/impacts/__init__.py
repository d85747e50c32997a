"""From concentrations to the impact table. Start with `tally.py`."""
