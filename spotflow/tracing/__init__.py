"""From yes-or-no readings to the source of a contaminant, by Bayes' rule. Start with `posterior.py`."""
