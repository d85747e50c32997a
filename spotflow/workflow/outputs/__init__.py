"""The output folder and what goes into it. Start with `files.py`."""
