"""A formulation turns spaces into edge functions and cell operators, by feeding batches to its kernels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from .._assembly.blocks import CellBlock
from .._batches.runner import Runner
from .._spaces.edges import EdgeSpace
from .._spaces.space import Space
from .classic import Classic
from .stable import Stable


class Formulation(Protocol):
    def local_operators(self, spaces: Sequence[Space], runner: Runner) -> list[tuple[EdgeSpace, list[CellBlock]]]:
        """For each space. Small spaces that are handed over together share their batches."""


FORMULATIONS: dict[str, Formulation] = {"stable": Stable(), "classic": Classic()}
