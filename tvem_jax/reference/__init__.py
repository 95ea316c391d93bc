"""The same discretisation, cell by cell in plain NumPy. It shares no kernel with the JAX path."""

from ._solve import solve

__all__ = ["solve"]
