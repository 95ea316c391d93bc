"""`solve`, and factorisations that serve many right-hand sides."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from tvem_jax._problem.conditions import Condition
from tvem_jax._problem.fields import Field, Source
from tvem_jax._problem.problem import Problem, model_of
from tvem_jax._results.solution import Solution
from tvem_jax._spaces.options import Degree, Options
from tvem_jax._support.errors import InputError

from .factored import Factored


def solve(
    problem: Problem,
    degree: Degree | None = None,
    *,
    tol: float | None = None,
    evanescent: Degree = 0,
    method: str = "stable",
    basis: str | None = None,
    cut: str = "split",
    device: Any = None,
    filter_tolerance: float | None = None,
    solver: str = "dissection",
    max_dofs: int = 500_000,
) -> Solution:
    """Solve a problem, to a tolerance or at a fixed degree.

    In each cell the field is a sum of waves that obey the equation exactly. The degree says how many waves there
    are. Give `tol` to have the degrees chosen and the mesh refined for you, or `degree` to fix the work.

    Args:
        problem: A `Problem`.
        degree: A cell gets 2·degree + 1 waves. It is a number, `{region: number}`, or one number for each cell. Read
            the solution's `estimate` to see whether it was enough.
        tol: The relative L2 error to reach by refining. With neither `degree` nor `tol`, it is 1e-6. If it cannot be
            met, the best solution is returned with an `AccuracyWarning`.
        evanescent: Adds 2·evanescent waves that decay away from an interface, as under total reflection. It takes
            the same forms as `degree`.
        method: `"stable"`, or `"classic"` for the formulation as Mascotto and Pichler give it.
        basis: The kind of waves, `"circular"` or `"plane"`. By default circular, unless another option needs plane
            waves.
        cut: What a `Piecewise` medium does to a cell that it cuts: `"split"` divides the cell, and `"mean"` and
            `"max"` give all of it the mean or the largest of the values in it.
        device: Where the kernels run: `"cpu"`, `"gpu"`, `"gpu:1"`, or a JAX device. By default, JAX's.
        filter_tolerance: For the edge functions of plane waves: relative singular values (stable, 1e-9)
            or absolute eigenvalues (classic, 1e-13) below it are dropped.
        solver: `"dissection"` eliminates patches of cells before SciPy's sparse LU; `"splu"` gives it all.
        max_dofs: Refinement toward `tol` stops before it would pass this many unknowns.

    Returns:
        A `Solution`, which can be called on points.

    Example:
        >>> mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 2), holes={"disc": tv.Circle((0, 0), 1)})
        >>> boundary = {"outer": tv.Radiating(), "disc": tv.Dirichlet()}
        >>> u = tv.solve(tv.Problem(mesh, 2, boundary, incident=tv.PlaneWave(0)), tol=1e-4)
        >>> print(u.error(tv.exact.soft_disc(2)).l2 < 1e-3)
        True
    """
    options = Options(degree, tol, evanescent, method, basis, cut, device, filter_tolerance, solver, max_dofs)
    model = model_of(problem)
    return Solution(Factored(model, options).solve([model])[0])


def factorize(problem: Problem, degree: Degree | None = None, **options: Any) -> Factorization:
    """Do the costly part of a solve once, to reuse it for many incident fields or boundary data.

    Args:
        problem: A `Problem`. Its mesh, media and kinds of condition stay fixed; a Bloch vector may change.
        degree: As for `solve`.
        **options: The other options of `solve`, such as `tol`.

    Returns:
        A `Factorization`.

    Example:
        >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
        >>> factorization = tv.factorize(problem, degree=8)
        >>> solutions = [factorization.solve(incident=tv.PlaneWave(angle)) for angle in (0, 1, 2)]
    """
    checked = Options.from_keywords("factorize", {"degree": degree, **options})
    return Factorization(problem, checked)


class Factorization:
    """A problem whose matrix is factorised, so that each new incident field or set of boundary data is cheap.

    `factorize` makes one; do not call the class itself. It factorises again by itself when a point source comes close
    to a corner or a disc, or when data on their walls stops being zero, since they then need other waves.

    Example:
        >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
        >>> factorization = tv.factorize(problem, degree=8)
        >>> print(f"{factorization.solve()((1, 0)):.3f}")
        -0.416+0.909j
    """

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._factored = problem, Factored(model_of(problem), options)

    def solve(
        self, *, incident: Field | Source | None = None, boundary: Condition | Mapping[str, Condition] | None = None
    ) -> Solution:
        """Solve the problem, with another incident field or other boundary data where they are given.

        Args:
            incident: A `PlaneWave`, a `PointSource` or a `Field`. By default, the problem's own.
            boundary: Conditions of the same kinds, under the same names, with other data. By default, the problem's.

        Returns:
            A `Solution`.

        Example:
            >>> problem = tv.Problem(tv.mesh.rectangle(2, 2), 2, tv.Absorbing(), incident=tv.PlaneWave(0))
            >>> u = tv.factorize(problem, degree=8).solve(incident=tv.PlaneWave(np.pi / 2))
            >>> print(f"{u((0, 1)):.3f}")
            -0.416+0.909j
        """
        changes: dict[str, Any] = {"incident": incident, "boundary": boundary}
        changes = {name: value for name, value in changes.items() if value is not None}
        return self.solve_many([replace(self._problem, **changes) if changes else self._problem])[0]

    def solve_many(self, problems: Sequence[Problem]) -> list[Solution]:
        """Solve several problems as one block, which is faster than one at a time.

        With a tolerance, a problem that the present factors do not solve well enough gets its own.

        Args:
            problems: Problems that differ from the factorised one only in incident field and boundary data.

        Returns:
            A list with a `Solution` for each.

        Example:
            >>> mesh = tv.mesh.rectangle(2, 2)
            >>> problems = [tv.Problem(mesh, 2, tv.Absorbing(), incident=tv.PlaneWave(angle)) for angle in (0, 1, 2)]
            >>> len(tv.factorize(problems[0], degree=8).solve_many(problems))
            3
        """
        models = [model_of(problem, "Each of problems") for problem in problems]
        for model in models:
            if model.operator_key != self._factored.model.operator_key:
                raise InputError(
                    "A factorisation serves one mesh, one medium and one kind of condition on each boundary, "
                    "named in the same order; only the data may change. Call factorize again."
                )
        return list(map(Solution, self._factored.solve(models)))

    def __repr__(self) -> str:
        system = self._factored.operator.system
        return f"Factorization({system.space.shown.domain.grid.n_cells} cells, {system.n_dofs} unknowns)"
