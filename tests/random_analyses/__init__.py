"""Seeded random analyses that mix every feature, and what must hold for each.

They use the public interface alone, so they can be put to any release.
"""

from random_analyses.checks import breaches
from random_analyses.generator import analysis

__all__ = ["analysis", "breaches"]
