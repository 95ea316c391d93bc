"""Closed-form solutions, as fields."""

from ._discs import hard_disc, penetrable_disc, soft_disc
from ._layers import interface, layers
from ._single import corner, plane_wave, point_source

__all__ = ["corner", "hard_disc", "interface", "layers", "penetrable_disc", "plane_wave", "point_source", "soft_disc"]
