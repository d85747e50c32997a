"""What every solver works on. Start with `solver_run.py`."""
