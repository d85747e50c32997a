"""`wst`: the Water Security Toolkit's YAML files, run by the older commands. Start with `command.py`."""
