"""Pseudo-data, Asimov data, importance weights, p-values and calibrated limits."""
