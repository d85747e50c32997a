"""`report.html`, with its templates, scripts and styles. Start with `render.py`."""
