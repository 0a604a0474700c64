"""Detector responses: the chance to observe a recoil of a given energy."""
