"""Scorers, models and devices against one another, from their hypnograms alone."""
