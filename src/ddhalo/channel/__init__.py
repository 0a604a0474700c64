"""Kinds of data. Each is a channel that answers for itself."""
