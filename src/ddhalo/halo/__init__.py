"""Kinds of halo, and the terms of the likelihood in which each is profiled."""
