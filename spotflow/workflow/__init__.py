"""Running a study: its plan, status and execution, the cache and the outputs. Start with `run.py`."""
