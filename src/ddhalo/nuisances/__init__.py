"""Modifiers and constraints: what the nuisances make of each bin."""
