"""The lamellar gratings of the benchmark, as plain data that every solver reads."""

from __future__ import annotations

from dataclasses import dataclass
from math import radians
from typing import Literal


@dataclass(frozen=True)
class Grating:
    """One ridge, centred in the period, on a substrate and under air. Time goes as exp(-iωt).

    The wave comes from above and travels toward +x, so order n has the tangential wave number
    k₀·sin(angle) + 2πn/period. `side` and `order` name the efficiency that is measured.
    """

    period: float
    wavelength: float
    depth: float
    width: float  # of the ridge
    ridge: complex  # refractive index
    substrate: complex  # refractive index
    polarization: Literal["Ez", "Hz"]  # the field that runs along the grooves
    angle: float  # from the normal, in radians
    side: Literal["top", "bottom"]  # reflected or transmitted
    order: int


GRATINGS = {
    "metal": Grating(1.0, 1.0, 1.0, 0.5, 0.22 + 6.71j, 0.22 + 6.71j, "Hz", radians(30), "top", 0),
    "dielectric": Grating(2.0, 1.05, 1.0, 0.468, 2.3 + 0j, 1.5 + 0j, "Ez", radians(30), "bottom", 1),
}
