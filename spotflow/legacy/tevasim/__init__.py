"""`tevasim`: from a network and its incidents to a TSO or an ERD. Start with `command.py`."""
