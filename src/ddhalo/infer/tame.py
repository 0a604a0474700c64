"""The manual's name for `Sliver`, which programs may import."""

from ddhalo.search.best_halo import Sliver

__all__ = ["Sliver"]
