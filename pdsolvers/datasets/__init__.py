"""Readers and generators of data."""

from pdsolvers.datasets._gmt import read_gmt

__all__ = ["read_gmt"]
