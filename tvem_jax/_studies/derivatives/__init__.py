"""Fields, far fields and orders as functions that JAX can differentiate."""

from .function import differentiable

__all__ = ["differentiable"]
