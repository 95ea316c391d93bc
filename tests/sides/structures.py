"""Gratings, ducts and guides that several tests use."""

import numpy as np

import tvem_jax as tv

PERIODIC, OPEN, HARD, SOFT = tv.Periodic(), tv.Radiating(), tv.Neumann(), tv.Dirichlet()
GRATING = {"left": PERIODIC, "right": PERIODIC, "top": OPEN, "bottom": OPEN}
DUCT = {"left": OPEN, "right": OPEN, "top": HARD, "bottom": HARD}
BOX = tv.Rectangle(-1, -1, 1, 1)
FROM_ABOVE = tv.PlaneWave(np.radians(-60))


def metal_grating(polarization, start=0.25):
    shapes = {"metal": [tv.Rectangle(0, -0.5, 1, 0), tv.Rectangle(start, 0, start + 0.5, 1)]}
    mesh = tv.mesh.from_shapes(tv.Rectangle(0, -0.5, 1, 1.5), shapes)
    permittivity = {"background": 1, "metal": (0.22 + 6.71j) ** 2}
    return tv.Problem.optical(mesh, 1.0, permittivity, GRATING, polarization=polarization, incident=FROM_ABOVE)


def dielectric_grating(wavelength=1.0):
    shapes = {"glass": tv.Rectangle(0, -0.5, 2, 0), "ridge": tv.Rectangle(0.766, 0, 1.234, 1)}
    mesh, permittivity = tv.mesh.from_shapes(tv.Rectangle(0, -0.5, 2, 1.5), shapes), {"glass": 2.25, "ridge": 2.3**2}
    return tv.Problem.optical(
        mesh, wavelength, {"background": 1, **permittivity}, GRATING, polarization="Hz", incident=FROM_ABOVE
    )


def rod_grating(x=0.0, incident=FROM_ABOVE, k=3.0, shape=None):
    mesh = tv.mesh.from_shapes(BOX, {"rod": shape or tv.Circle((x, 0), 0.2)})
    return tv.Problem(mesh, {"background": k, "rod": 6}, GRATING, incident=incident)


def crossing(box=BOX, k=8, incident=None):
    """A slab guide with a branch through the top."""
    mesh = tv.mesh.from_shapes(box, {"guide": [tv.Rectangle(-3, -0.15, 3, 0.15), tv.Rectangle(-0.15, 0, 0.15, 3)]})
    return tv.Problem(mesh, {"background": 4, "guide": k}, OPEN, incident=incident)


def layered(mesh):
    return mesh.with_regions(below=lambda x: x[:, 1] < 0, above=lambda x: x[:, 1] > 0)


def total_efficiency(u, *sides):
    return sum(u.orders(side).efficiency.sum().item() for side in sides)
