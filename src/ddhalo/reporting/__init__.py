"""Figures of several panels, and the report that holds them."""
