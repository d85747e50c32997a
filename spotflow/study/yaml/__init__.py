"""From text to a tree that the schema has checked, with each value's line. Start with `fields.py`."""
