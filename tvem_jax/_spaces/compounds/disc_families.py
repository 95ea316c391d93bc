"""Group the compounds about discs and pebbles into families, whose waves are worked out together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Inexact, Int
from numpy import ndarray

from tvem_jax._support.ragged import distinct_rows, real_if_possible, unroll
from tvem_jax._support.threads import parallel_map

from .compounds import Family
from .disc_waves import DiscWaves
from .discs import Disc
from .pebble_waves import Material, PebbleWaves, poles_of, stacked, strengths_for
from .setting import Setting

_DIGITS = 11  # to which pebbles of one kind agree


def disc_families(discs: Sequence[Disc], degrees: Int[ndarray, " discs"], setting: Setting) -> list[Family]:
    """Waves are worked out up to a family's highest degree, so each has degrees within a factor of two."""
    groups = defaultdict(list)
    for index, disc in enumerate(discs):
        groups[disc.pebble is None, len(disc.layers), int(max(degrees[index] - 1, 31)).bit_length()].append(index)
    families: list[Family] = []
    for (exact, *_), group in groups.items():
        own = [discs[index] for index in group], degrees[group], setting
        families += [_of_discs(*own)] if exact else _of_pebbles(*own)
    return families


def _members(discs: list[Disc]) -> tuple[Int[ndarray, " members"], Int[ndarray, " members"], Int[ndarray, " members"]]:
    """The cells, with their compounds and layers."""
    layers = [layer for disc in discs for layer in disc.layers]
    owners, places = np.divmod(unroll(np.array(list(map(len, layers))))[0], len(discs[0].layers))
    return np.concatenate(layers), owners, places


def _walls(
    discs: list[Disc], setting: Setting
) -> tuple[Bool[ndarray, " discs"], Inexact[ndarray, " discs"], Inexact[ndarray, " discs"]]:
    """Whether each is soft, its impedance, and the derivative of that in k."""
    soft = [len(disc.wall) > 0 and setting.law(disc.wall[0]).essential for disc in discs]
    impedances = [setting.impedance(disc.wall[0]) if len(disc.wall) else 0j for disc in discs]
    per_k = [setting.law(disc.wall[0]).per_k if len(disc.wall) else 0 for disc in discs]
    return np.array(soft), real_if_possible(np.array(impedances)), np.array(per_k)


def _of_discs(discs: list[Disc], degrees: Int[ndarray, " discs"], setting: Setting) -> DiscWaves:
    models = np.array([[layer[0] for layer in disc.layers] for disc in discs])
    centres, bounds = np.array([disc.centre for disc in discs]), np.array([disc.bounds for disc in discs])
    k, densities = (real_if_possible(values[models]) for values in (setting.domain.k, setting.domain.density))
    return DiscWaves(models[:, -1], centres, degrees, bounds, k, densities, *_walls(discs, setting), *_members(discs))


def _of_pebbles(discs: list[Disc], degrees: Int[ndarray, " discs"], setting: Setting) -> list[PebbleWaves]:
    """A family for each number of poles."""
    pebbles = [disc.pebble for disc in discs if disc.pebble]
    terms = max(len(pebble.series) for pebble in pebbles)
    series = np.array([np.pad(pebble.series, (terms - len(pebble.series)) // 2) for pebble in pebbles])
    models = np.array([[disc.layers[-1][0], disc.layers[0][0]] for disc in discs])
    k, densities = (real_if_possible(values[models]) for values in (setting.domain.k, setting.domain.density))
    reaches, walled = np.array([disc.bounds[-1] for disc in discs]), np.array([len(disc.wall) > 0 for disc in discs])
    *walls, per_k = _walls(discs, setting)
    columns = series, np.array([pebble.depths for pebble in pebbles]), reaches, k, densities, walled, *walls
    shapes = np.column_stack([series.view(float) / reaches[:, None], np.log(reaches)]).round(_DIGITS)
    owners = [setting.owner[disc.wall[0]] if len(disc.wall) else -1 for disc in discs]
    first, kinds = distinct_rows(np.column_stack([shapes, setting.media[models], owners, degrees]))
    materials = [Material(*(column[disc] for column in columns)) for disc in first]
    tasks = [(own, int(degrees[disc]), discs[disc].rate) for own, disc in zip(materials, first, strict=True)]
    strengths = parallel_map(lambda task: strengths_for(*task), tasks)
    counts, families = np.array([own.shape[1] for own in strengths]), []
    for count in np.unique(counts).tolist():
        own, chosen = np.flatnonzero(counts == count), np.flatnonzero(counts[kinds] == count)
        cells, holders, layers = _members([discs[disc] for disc in chosen])
        centres, own_kinds = np.array([discs[disc].centre for disc in chosen]), np.searchsorted(own, kinds[chosen])
        poles = np.array([poles_of(materials[kind], count) for kind in own])
        of_kinds = [column[first[own]] for column in (degrees, *columns, per_k)]
        of_kinds += poles, stacked([strengths[kind] for kind in own])
        members = [cells, holders, layers.max() - layers]
        families.append(PebbleWaves(models[chosen, 0], centres, own_kinds, *of_kinds, *members))
    return families
