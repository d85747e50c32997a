"""`.impact` files. Start with `file.py`."""
