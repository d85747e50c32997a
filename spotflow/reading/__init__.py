"""What all readers share: encodings, fields, numbers, tables and binary data. Start with `records.py`."""
