"""`tevasim`: from a network and its incidents to a TSO. Start with `command.py`."""
