"""TEVA-SPOT's commands, each under its own name. Start with `commands.py`."""
