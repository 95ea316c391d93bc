"""2D Helmholtz problems in piecewise constant media, by the nonconforming Trefftz virtual element method.

Make a mesh (`mesh.from_shapes`, `read_mesh`), describe the physics (`Problem`), call `solve`, and ask the `Solution`
for fields, powers and pictures. `help(tv.Problem)` shows all four steps.

Time goes as exp(-iωt): outgoing waves are exp(+ikr), and loss is Im k > 0. Angles are in radians. The examples in
all docstrings assume `import numpy as np, tvem_jax as tv`.
"""

from typing import TYPE_CHECKING

from ._support.errors import AccuracyWarning, InputError, TvemWarning
from ._support.lazy import lazy_names
from ._version import __version__

if TYPE_CHECKING:
    from . import exact, mesh, reference
    from ._problem.conditions import Absorbing, Dirichlet, Impedance, Neumann, Periodic, Radiating
    from ._problem.fields import Field, GuidedMode, PlaneWave, PointSource
    from ._problem.media import Piecewise
    from ._problem.problem import Problem
    from ._results.export.touchstone import write_touchstone
    from ._results.solution import Solution
    from ._studies.derivatives import differentiable
    from ._studies.load import load
    from ._studies.modes import Modes, modes
    from ._studies.scattering import scattering_matrix
    from ._studies.solve import Factorization, factorize, solve
    from ._studies.spectra import Spectrum, spectrum
    from ._studies.sweeps.sweep import sweep
    from .mesh import Circle, Curve, Mesh, Rectangle
    from .mesh._reading import read_mesh
else:
    _HOMES = {
        ".exact": ["exact"],
        ".mesh": ["mesh", "Circle", "Curve", "Mesh", "Rectangle"],
        ".reference": ["reference"],
        "._studies.derivatives": ["differentiable"],
        "._studies.load": ["load"],
        "._studies.modes": ["Modes", "modes"],
        "._studies.spectra": ["Spectrum", "spectrum"],
        "._problem.conditions": ["Absorbing", "Dirichlet", "Impedance", "Neumann", "Periodic", "Radiating"],
        "._problem.fields": ["Field", "GuidedMode", "PlaneWave", "PointSource"],
        "._problem.media": ["Piecewise"],
        "._problem.problem": ["Problem"],
        ".mesh._reading": ["read_mesh"],
        "._results.export.touchstone": ["write_touchstone"],
        "._studies.scattering": ["scattering_matrix"],
        "._results.solution": ["Solution"],
        "._studies.solve": ["Factorization", "factorize", "solve"],
        "._studies.sweeps.sweep": ["sweep"],
    }
    __getattr__ = lazy_names(globals(), {name: home for home, names in _HOMES.items() for name in names})

__all__ = [
    "Absorbing", "AccuracyWarning", "Circle", "Curve", "Dirichlet", "Factorization", "Field", "GuidedMode", "Impedance",
    "InputError", "Mesh", "Modes", "Neumann", "Periodic", "Piecewise", "PlaneWave", "PointSource", "Problem",
    "Radiating", "Rectangle", "Solution", "Spectrum", "TvemWarning", "__version__", "differentiable", "exact",
    "factorize", "load", "mesh", "modes", "read_mesh", "reference", "scattering_matrix", "solve", "spectrum", "sweep",
    "write_touchstone",
]  # fmt: skip


def __dir__() -> list[str]:
    return __all__
