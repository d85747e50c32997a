"""What a run's results become: the page, the CSV, the GeoJSON and the diff. Start with `write.py`."""
