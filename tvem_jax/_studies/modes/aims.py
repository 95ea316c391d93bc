"""What a tolerance for the modes asks of the space, of the series and of the eigensolver."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tvem_jax._spaces.domain import Domain
from tvem_jax._spaces.options import Options

_LOOSEST, _LOOSEST_SQUARED = 1e-4, 3e-3  # a rougher space could miss modes
_FINEST_FIELDS = 1e-11  # of a problem whose values are found to the square of that
_FINEST = 1e-13  # for the series and the eigensolver, and what they have at a fixed degree
_FOR_SERIES, _FOR_RESIDUALS = 0.01, 0.1  # shares of the tolerance
_LONGER = 1e-3  # a series that falls short is made again, for this much of the error


@dataclass(frozen=True)
class Aims:
    tol: float  # of the values, or 0 at a fixed degree
    squared: bool  # whether their errors are the squares of the fields'
    space: float  # the tolerance of the first space, and of the errors times `gain`
    gain: float
    series: float

    @property
    def rough_fields(self) -> bool:
        return self.squared and self.tol > 0

    @property
    def residual(self) -> float:
        return max(_FOR_RESIDUALS * (np.sqrt(self.tol) if self.squared else self.tol), _FINEST)

    def of_series(self, span: float) -> float:
        """For a tile at whose low end the waves turn through `span` radians. Its first mode is seldom far below 0.3."""
        span = max(span, 0.3)
        return max(self.series * min(span**2, span if self.squared else 1), 1e-16)

    def after(self, truncation: float) -> Aims | None:
        """Those for another try, if the series' error was too large and can be lowered."""
        wanted = self.tol and truncation > self.tol / 4 and self.series > 1e-16
        return replace(self, series=self.series * _LONGER) if wanted else None


def aims_for(options: Options, domain: Domain, *, squared: bool, fields: bool) -> Aims:
    if (tol := options.goal) is None:
        return Aims(0, squared, 0, 1, _FINEST / 100)
    if not squared:
        tol = float(np.clip(tol, _FINEST_FIELDS * fields, _LOOSEST))
        return Aims(tol, squared, tol, 1, _FOR_SERIES * tol)
    # The first guess at the degrees allows for errors that spread, which grow with k. A value feels none of them.
    spare = float(np.clip(np.max(np.abs(domain.k) * domain.grid.radii) ** 3 / 600, 0.15, 20))
    tol = min(tol, _LOOSEST)
    space = min(spare * np.sqrt(tol), _LOOSEST_SQUARED)
    return Aims(tol, squared, space, space / np.sqrt(tol), _FOR_SERIES * tol)
