"""`differentiable`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jax import Array
from jaxtyping import Complex
from numpy.typing import ArrayLike

from tvem_jax._kernels.batching.runner import find_device
from tvem_jax._problem.problem import Problem, model_of
from tvem_jax._spaces.options import Options
from tvem_jax._support import checks
from tvem_jax._support.errors import InputError

from .bridge import bridged
from .designs import OfDesigns
from .media import OfMedia
from .outputs import outputs_of


def differentiable(
    build: Callable[..., Problem] | Problem | None = None,
    probes: ArrayLike | None = None,
    *,
    far_field: ArrayLike | None = None,
    orders: Sequence[tuple[str, int]] | None = None,
    problem: Problem | None = None,
    **options: Any,
) -> Callable[[Mapping[str, Any]], Complex[Array, " outputs"]]:
    """Make fields, far fields and orders a JAX function of shapes, materials or the frequency, to design by gradients.

    Args:
        build: A function from real keyword parameters, numbers or arrays, to a `Problem`. It gets plain NumPy values,
            and may use them in shapes, materials, the frequency, the incident field and the conditions. Or a `Problem`
            with named regions, whose media are then the parameters.
        probes: The (n, 2) points at which the field is wanted, inside the mesh.
        far_field: The angles at which the far field is wanted, in radians.
        orders: Pairs `(side, order)`, for the amplitudes of a grating's orders or of a guide's modes.
        problem: Another name for `build`, if that is a `Problem`.
        **options: The options of `solve`. A function's problems are each solved to `tol`. For a `Problem`, mesh and
            degrees are chosen once; so give it the largest k that the function will see.

    Returns:
        A function from a dict of parameters to one complex array: the probes, then the far field, then the orders.
        The dict holds `build`'s keywords. For a `Problem` it is `{"k": {region: value}, "density": {region: value}}`,
        and what is left out keeps its value. It works under `jax.jit`, `jax.vmap` and first derivatives in either
        mode. Enable 64-bit JAX, or parameters and results are rounded to single precision.

    Example:
        A soft disc's echo comes sooner as the disc moves toward the source, by twice the distance.

        >>> import jax
        >>> def build(x):
        ...     mesh = tv.mesh.from_shapes(tv.Circle((0, 0), 2), holes={"disc": tv.Circle((x, 0), 1)})
        ...     return tv.Problem(mesh, 2, {"outer": tv.Radiating(), "disc": tv.Dirichlet()}, incident=tv.PlaneWave(0))
        >>> echo = tv.differentiable(build, far_field=[np.pi], tol=1e-5)
        >>> with jax.enable_x64(True):
        ...     print(f"{jax.grad(lambda x: jax.numpy.angle(echo({'x': x})[0]))(0.0):.3f}")
        4.000
    """
    if (build is None) == (problem is None):
        raise InputError("differentiable takes one first argument: a function that builds a Problem, or a Problem.")
    checked, outputs = Options.from_keywords("differentiable", options), outputs_of(probes, far_field, orders)
    if checked.cut != "split" or checked.method != "stable":
        raise InputError("differentiable needs cut='split' and method='stable', which are the defaults.")
    find_device(checked.device)
    if callable(build):
        return bridged(OfDesigns(build, outputs, checked))
    if problem is None and not isinstance(build, Problem):
        raise InputError(f"build must be a Problem, or a function that returns one; got {checks.show(build)}.")
    return bridged(OfMedia(model_of(problem or build), outputs, checked))
