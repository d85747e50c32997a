"""TEVA-SPOT's file formats, one module each."""
