"""Running a study: its stages, their cache, the worker pools and the outputs. Start with `run.py`."""
