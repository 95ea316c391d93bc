"""Pictures of meshes and solutions."""

from .fields import plot_solution
from .meshes import plot_mesh

__all__ = ["plot_mesh", "plot_solution"]
