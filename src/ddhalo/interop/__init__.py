"""Bridges to pyhf, iminuit, HEPData and public data releases."""
