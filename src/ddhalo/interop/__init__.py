"""Bridges to pyhf and iminuit."""
