"""Tracing an alarm: from a study and its readings to `trace.json` and `trace.html`. Start with `run.py`."""
