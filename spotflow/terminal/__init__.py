"""How every command prints, shows progress and ends. Start with `command.py`."""
