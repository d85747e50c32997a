"""Readers and writers of TEVA-SPOT's files. Node positions are 0-based here and 1-based in the files."""
