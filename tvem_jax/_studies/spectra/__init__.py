"""Spectra: rational models of a response over a band, from few solves."""

from .result import Spectrum
from .study import spectrum

__all__ = ["Spectrum", "spectrum"]
