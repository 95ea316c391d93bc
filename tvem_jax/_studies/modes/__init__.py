"""Eigenfrequencies, resonances and Bloch modes."""

from .function import Modes, modes

__all__ = ["Modes", "modes"]
