"""`.tso` files and their `.sdx` indices. Start with `file.py`."""
