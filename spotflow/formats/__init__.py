"""A reader or writer for each file format. Start with `tsg.py`, one of the simplest.

Node positions are 0-based here and 1-based in the files.
"""
