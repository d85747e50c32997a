"""`tso2Impact`: from TSO files to impact files. Start with `command.py`."""
