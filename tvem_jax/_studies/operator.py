"""A space's factorised system, ready for any data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import nullcontext

from jaxtyping import Complex
from numpy import ndarray

from tvem_jax._kernels.batching.runner import Runner, compile_seconds
from tvem_jax._problem.model import Model
from tvem_jax._results.collect import Solved, results_of
from tvem_jax._results.evaluate import KernelEvaluator
from tvem_jax._results.result import Result
from tvem_jax._results.singularities import warn_if_ill_posed
from tvem_jax._results.stopwatch import Stopwatch
from tvem_jax._spaces.options import Options
from tvem_jax._spaces.space import Space
from tvem_jax._support.threads import parallel_map, serial_blas
from tvem_jax._system.formulations import FORMULATIONS
from tvem_jax._system.linear.dissection import Eliminated, eliminate_patches
from tvem_jax._system.linear.duals import duals_of
from tvem_jax._system.linear.resonance import warn_if_singular
from tvem_jax._system.linear.solver import LinearSolver
from tvem_jax._system.system import Loads, System

_BATCH_CELLS = 1024  # problems are put through the kernels together until they have this many cells
_BATCH_PROBLEMS = 16


class Operator:
    def __init__(self, system: System, eliminated: Eliminated | None, options: Options, watch: Stopwatch) -> None:
        self.system, self.watch, self._tol = system, watch, options.goal
        self._options, self._eliminated = options, eliminated if system.space.sides.seams else None
        self._expected: tuple[list[Model], Loads] | None = None
        watch.restart()
        self.linear = LinearSolver(system, eliminated)
        self.evaluator = KernelEvaluator(options.device)
        watch.lap("factorization")

    def turned(self, model: Model) -> Operator:
        """For the model's Bloch vector. The cells and their patches stay as they are."""
        old, eliminated = self.system, self._eliminated
        if old.boundary.sides.serves(model):
            return self
        self.watch.restart()
        with serial_blas():
            system = System(model, old.space, old.edge_space, old.cell_blocks)
        self.watch.lap("assembly")
        operator = Operator(system, eliminated and eliminated.among(system), self._options, self.watch)
        operator.prepare()
        return operator

    def expect(self, models: Sequence[Model]) -> None:
        """Make the loads of the first call to `solve`, so that `prepare` can work on them in another thread."""
        self.watch.restart()
        with serial_blas():
            self._expected = list(models), self.system.loads(models)
        self.watch.lap("assembly")

    def prepare(self) -> None:
        self.watch.restart()
        self._probe()
        if self._expected:
            self.linear.work_ahead(self._expected[1].vectors)
        self.watch.lap("solve")

    def _probe(self) -> None:
        self._probed = self.linear.factors
        with serial_blas():
            self.duals = duals_of(self.system, self.linear.solve_roughly)

    def solve(self, models: Sequence[Model], *, quiet: bool = False) -> list[Result]:
        """As one block of loads. Time that was booked before goes to the first results."""
        self.watch.restart()
        self.evaluator.shared |= len(models) > 1
        with serial_blas():
            expected, self._expected = self._expected, None
            loads = expected[1] if expected and expected[0] == list(models) else self.system.loads(models)
            self.watch.lap("assembly")
            return self.solve_loads(models, loads, quiet=quiet)[0]

    def solve_loads(
        self, models: Sequence[Model], loads: Loads, *, quiet: bool = False
    ) -> tuple[list[Result], Complex[ndarray, "dofs+1 m"]]:
        unknowns, residuals = self.linear.solve(loads.vectors)
        if self.linear.factors is not self._probed:  # a resonant patch spoilt the first factors
            self._probe()
        coefficients = self.system.coefficients(unknowns, loads.lifts)
        if not quiet:
            warn_if_singular(self.system, self.duals.resonance_distance)
        solved = Solved(loads, unknowns, coefficients, residuals, self.duals, self._tol)
        self.watch.lap("solve")
        return results_of(self.system, models, solved, self.evaluator, self.watch.take(len(models))), unknowns


def new_stopwatch() -> Stopwatch:
    return Stopwatch(compile_seconds)


def is_full(batch: Sequence[Model]) -> bool:
    """Whether these are enough for one call of `operators_of`."""
    return len(batch) >= _BATCH_PROBLEMS or sum(model.mesh.n_cells for model in batch) >= _BATCH_CELLS


def batches_of(models: Sequence[Model]) -> Iterator[slice]:
    start = 0
    for stop in range(1, len(models) + 1):
        if stop == len(models) or is_full(models[start:stop]):
            yield slice(start, stop)
            start = stop


def operators_of(
    models: Sequence[Model],
    spaces: Sequence[Space],
    options: Options,
    watch: Stopwatch,
    expected: Sequence[Sequence[Model]] = (),
) -> list[Operator]:
    """The kernels run on all spaces at once, and then each is condensed in a thread of its own.

    `expected` names what each operator will be asked to solve first.
    """
    runner = Runner(options.device)
    if options.degree is not None:
        for model, space in zip(models, spaces, strict=True):
            warn_if_ill_posed(model, space.domain)
    watch.lap("setup")
    local = FORMULATIONS[options.method].local_operators(spaces, runner)
    watch.lap("matrices")
    shared = watch.take(len(spaces))

    def condensed(index: int) -> tuple[System, Eliminated | None, Stopwatch]:
        own = new_stopwatch()
        own.seconds.update(shared)
        with serial_blas():
            system = System(models[index], spaces[index], *local[index])
        own.lap("assembly")
        eliminated = eliminate_patches(system) if options.solver == "dissection" else None
        own.lap("factorization")
        return system, eliminated, own

    with serial_blas() if len(spaces) > 1 else nullcontext():
        parts = parallel_map(condensed, range(len(spaces)))
        # Not in the pool: SciPy leaks SuperLU's factors unless the thread that made them also drops them.
        operators = [Operator(system, eliminated, options, own) for system, eliminated, own in parts]
        for operator, own in zip(operators, expected, strict=False):
            operator.expect(own)
        parallel_map(Operator.prepare, operators)
    return operators


def operator_of(model: Model, space: Space, options: Options, watch: Stopwatch) -> Operator:
    return operators_of([model], [space], options, watch)[0]
