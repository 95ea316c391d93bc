"""Turn users' arguments into clean values, or say what is wrong with them."""

from __future__ import annotations

import cmath
import math
import numbers
import reprlib
from collections.abc import Iterable, Sequence, Sized
from typing import Any

import numpy as np
from jaxtyping import Complex, Float
from numpy import ndarray

from .budget import require
from .errors import InputError, unknown_name
from .tracing import TracedError, is_from_tracer, refuse_tracer

_BYTES_PER_NUMBER = 100  # measured on the gradient of a solution, for each coordinate of a point
_FEW = 1_000_000  # numbers, up to which an array is not held against the memory


def show(value: object) -> str:
    """A value as it should appear in a one-line message."""
    if isinstance(value, np.generic):
        value = value.item()
    return " ".join(reprlib.repr(value).split())


def number(name: str, value: Any) -> complex:
    if type(value) in (int, float, np.float64) and abs(value) < 1e300:  # sweeps come here often
        return complex(value)
    refuse_tracer(name, value)
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Complex) or not cmath.isfinite(value):
        raise InputError(f"{name} must be a finite number, got {show(value)}.")
    return complex(value)


def real(name: str, value: Any) -> float:
    result = number(name, value)
    if result.imag:
        raise InputError(f"{name} must be real, got {show(value)}.")
    return result.real


def positive(name: str, value: Any) -> float:
    result = real(name, value)
    if result <= 0:
        raise InputError(f"{name} must be positive, got {show(value)}.")
    return result


def fraction(name: str, value: Any) -> float:
    result = real(name, value)
    if not 0 < result < 1:
        raise InputError(f"{name} must lie between 0 and 1, got {show(value)}.")
    return result


def integer(name: str, value: Any) -> int:
    if (checked := real(name, value)) % 1:
        raise InputError(f"{name} must be a whole number, got {show(value)}.")
    return int(checked)


def whole(name: str, value: Any, least: int = 0) -> int:
    result = real(name, value)
    if not result.is_integer() or result < least:
        raise InputError(f"{name} must be a whole number, at least {least}, got {show(value)}.")
    if result > 2**53:
        raise InputError(f"{name} = {show(value)} is too large.")
    return int(result)


def wave_number(name: str, value: Any) -> complex:
    result = number(name, value)
    if result.imag < 0:
        raise InputError(
            f"{name} = {show(value)} has Im k < 0, which is gain. Time goes as exp(-iωt) here, so loss is "
            "Im k > 0: conjugate values that assume exp(+iωt)."
        )
    if result.real < 0 or not result:
        raise InputError(f"{name} must be positive (Re k ≥ 0 if complex), got {show(value)}.")
    return result


def passive(name: str, value: Any) -> complex:
    """A density or a permittivity: of either sign, and with loss or without."""
    result = number(name, value)
    if result.imag < 0:
        raise InputError(
            f"{name} = {show(value)} has a negative imaginary part, which is gain. Time goes as exp(-iωt) here, so "
            "loss makes it positive: conjugate values that assume exp(+iωt)."
        )
    if not result:
        raise InputError(f"{name} must be positive, negative or complex, but not zero.")
    return result if result.imag else result.real


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise unknown_name(name, "value", value, known)
    return value


def length(value: Sized) -> int:
    """As `len`, which overflows on a long range."""
    if isinstance(value, range):
        return max(0, -((value.start - value.stop) // value.step))
    return len(value)


def as_array(name: str, value: Any, dtype: type | None = None) -> ndarray:
    """`value` as an array; or one that holds just None, if it is ragged or not of that type."""
    try:
        return np.asarray(value, dtype)
    except (TypeError, ValueError) as error:
        if is_from_tracer(error):
            raise TracedError.about(name) from None
        return np.asarray(None)


def real_array(name: str, value: Any) -> Float[ndarray, ...]:
    count = (
        math.prod(value.shape) if isinstance(value, ndarray) else length(value) if isinstance(value, Sequence) else 0
    )
    if count > _FEW:
        require(count * _BYTES_PER_NUMBER, f"The {count:,} entries of {name}", "Take them in parts.")
    array = as_array(name, value)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be an array of real numbers, got {show(value)}.")
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0, 0]
        raise InputError(f"{name} must be finite, but entry {where} is not.")
    return array.astype(float, copy=False)


def interval(name: str, value: Any) -> tuple[float, float]:
    ends = real_array(name, value)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise InputError(f"{name} must be two numbers, the lower one first, got {show(value)}.")
    return float(ends[0]), float(ends[1])


def points(name: str, value: Any) -> Complex[ndarray, ...]:
    """Points of shape (..., 2) as the numbers x + iy, which is how they travel inside the package."""
    array = real_array(name, value)
    if array.ndim == 0 or array.shape[-1] != 2:
        raise InputError(f"{name} must have shape (n, 2), got {array.shape}.")
    return array[..., 0] + 1j * array[..., 1]


def point(name: str, value: Any) -> complex:
    if (array := real_array(name, value)).shape != (2,):
        raise InputError(f"{name} must be one point (x, y), got {show(value)}.")
    return complex(*array.tolist())


def as_xy(z: Complex[ndarray, "*shape"] | complex) -> Float[ndarray, "*shape 2"]:
    """The inverse of `points`."""
    return np.array(z, dtype=complex, order="C")[..., None].view(float)


def show_point(z: complex) -> str:
    return f"({z.real:.6g}, {z.imag:.6g})"
