"""A space at another frequency, which may be complex. Its cells, degrees and compounds stay the same."""

from __future__ import annotations

from dataclasses import replace

from .space import Space


def with_media_scaled(space: Space, factor: complex) -> Space:
    """Enough for the boundary terms. The waves stay, so that all that is counted from them stays too."""
    return replace(space, domain=space.domain.scaled(factor))


def scaled(space: Space, factor: complex) -> Space:
    """With every k times `factor`."""
    waves, shown = space.waves, space.shown
    compounds = waves.compounds and replace(
        waves.compounds, families=tuple(family.scaled(factor) for family in waves.compounds.exact_families)
    )
    return replace(
        with_media_scaled(space, factor),
        waves=replace(waves, k=waves.k * factor, compounds=compounds),
        shown=shown._replace(domain=shown.domain.scaled(factor)),
    )
