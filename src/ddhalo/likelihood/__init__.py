"""Data, modifiers and the terms of the likelihood; the Model."""
