"""The manual's name for `Settings`, which programs may import."""

from ddhalo.halo.settings import Settings

__all__ = ["Settings"]
