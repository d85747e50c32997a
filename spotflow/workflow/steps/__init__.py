"""One file for each kind of step, with its key and how it is run, stored and loaded. Start with `step.py`."""
