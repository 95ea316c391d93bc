"""The options of `solve`, checked once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike

from tvem_jax._support import checks
from tvem_jax._support.errors import InputError, unknown_name

Degree = int | Mapping[str, int] | ArrayLike

METHODS = {"stable": 1e-9, "classic": 1e-13}  # with their default filter tolerances
BASES = ("plane", "circular")
DEFAULT_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Options:
    degree: Degree | None = None
    tol: float | None = None
    evanescent: Degree = 0
    method: str = "stable"
    basis: str | None = None
    cut: str = "split"
    device: Any = None
    filter_tolerance: float | None = None
    solver: str = "dissection"
    max_dofs: int = 500_000

    pebbles: ClassVar[bool] = True  # whether they may get compounds

    def __post_init__(self) -> None:
        checks.choice("method", self.method, METHODS)
        checks.choice("cut", self.cut, ("split", "mean", "max"))
        checks.choice("solver", self.solver, ("dissection", "splu"))
        checks.whole("max_dofs", self.max_dofs, 1)
        if self.basis is not None:
            checks.choice("basis", self.basis, BASES)
        for name in ("tol", "filter_tolerance"):
            if getattr(self, name) is not None:
                checks.fraction(name, getattr(self, name))
        if self.degree is not None and self.tol is not None:
            raise InputError(f"Give degree or tol, not both; got degree={checks.show(self.degree)}, tol={self.tol}.")

    @classmethod
    def from_keywords(cls, caller: str, keywords: Mapping[str, Any]) -> Self:
        known = [option.name for option in fields(cls)]
        for name in keywords:
            if name not in known:
                raise unknown_name(caller, "option", name, known)
        return cls(**keywords)

    @property
    def tolerance(self) -> float:
        return self.tol or DEFAULT_TOLERANCE

    @property
    def goal(self) -> float | None:
        """The tolerance to refine to; None at a fixed degree."""
        return self.tolerance if self.degree is None else None

    def basis_for(self, evanescent: bool) -> str:
        """Circular waves, unless another option needs plane ones: they are faster, and do not stall."""
        needs = {
            "method='classic'": self.method == "classic",
            "evanescent waves": evanescent,
            "filter_tolerance": self.filter_tolerance is not None,
        }
        reason = next((name for name, needed in needs.items() if needed), None)
        if reason and self.basis == "circular":
            raise InputError(f"basis='circular' does not go with {reason}; use basis='plane'.")
        return self.basis or ("plane" if reason else "circular")
