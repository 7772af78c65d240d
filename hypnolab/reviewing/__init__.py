"""Reviewing and correcting staged nights in the browser."""
