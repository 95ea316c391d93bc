"""A lamellar grating by the Fourier modal method, in meent, with Li's inverse rule and exact Fourier coefficients.

The steps of meent's scalar solver are called one by one. Its driver conjugates a substrate's normal wave numbers but
not its permittivity, which is wrong for a metal, and an extra layer of metal to hide that would cost time.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from meent.on_numpy.emsolver.convolution_matrix import to_conv_mat_vector
from meent.on_numpy.emsolver.transfer_method import transfer_1d_1, transfer_1d_2, transfer_1d_3, transfer_1d_4

from .grating_shapes import Grating


def efficiencies(gratings: Sequence[Grating], orders: int) -> np.ndarray:
    """The measured efficiency of each of `gratings`, which differ only in wavelength. `orders` is an odd count."""
    g, reach = gratings[0], orders // 2
    pol, substrate = int(g.polarization == "Hz"), complex(g.substrate)
    # meent's time goes as exp(+iωt), so its indices are the conjugates of ours.
    layer = np.conj([[g.ridge, 1]]), np.array([[g.width], [g.period]]), np.array([[g.period]])
    matrices = [stack[0] for stack in to_conv_mat_vector([layer], reach, 0)]  # These serve all wavelengths.
    results = []
    for grating in gratings:
        kx = np.sin(g.angle) + np.arange(-reach, reach + 1) * grating.wavelength / g.period + 0j
        top, bottom, field, flux, transfer = transfer_1d_1(pol, kx, 1, substrate)
        flux *= (substrate / substrate.conjugate()) ** (2 * pol)
        modes = transfer_1d_2(pol, kx, *matrices)
        above = transfer_1d_3(2 * np.pi / grating.wavelength, *modes, g.depth, field, flux, transfer)[1:4]
        result, _ = transfer_1d_4(pol, len(kx), *above, top, bottom, g.angle, 1, substrate.conjugate())
        results.append(result["res"]["de_ri" if g.side == "top" else "de_ti"][0, reach + g.order])
    return np.array(results)
