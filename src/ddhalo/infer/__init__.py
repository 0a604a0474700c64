"""Fits, scans, toys, limits and bands, and their results."""
