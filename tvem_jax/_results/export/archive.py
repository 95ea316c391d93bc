"""Solutions on disk: a NumPy .npz archive of plain arrays and one JSON header. docs/files.md has the layout."""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy import ndarray

from tvem_jax._problem.fields import Field, GuidedMode, PlaneWave, PointSource
from tvem_jax._results.estimate import Estimate
from tvem_jax._results.expansion import Evaluator, Expansion
from tvem_jax._results.result import Result, Statistics
from tvem_jax._spaces.domain import Domain, Shown
from tvem_jax._spaces.waves import Waves
from tvem_jax._support.errors import InputError
from tvem_jax._support.files import FilePath, existing_file, replacing
from tvem_jax._support.ragged import offsets_of
from tvem_jax._system.boundary.radiation import Exterior, Outgoing
from tvem_jax._system.incident.arrival import Arrival
from tvem_jax._system.incident.incoming import Incoming
from tvem_jax._system.incident.poles import Pole
from tvem_jax._version import __version__
from tvem_jax.mesh._geometry.grid import Grid
from tvem_jax.mesh._geometry.named import NamedGrid

from .compounds import pack_compounds, unpack_compounds
from .records import pack, unpack

FORMAT, FORMAT_VERSION = "tvem-jax solution", 4
_WAVE_ARRAYS = ("centres", "radii", "k", "degree", "evanescent", "decay")
_SOURCES: dict[str, Any] = {"PlaneWave": PlaneWave, "PointSource": PointSource, "GuidedMode": GuidedMode}


def write(result: Result, path: FilePath) -> None:
    expansion, estimate = result.expansion, result.estimate
    arrays = {f"waves/{name}": getattr(expansion.waves, name) for name in _WAVE_ARRAYS}
    arrays |= {"coefficients": expansion.coefficients, "indicators": estimate.indicators, "walls": expansion.walls}
    arrays["misfits"] = estimate.misfits
    header = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "basis": expansion.waves.basis,
        "reference": result.by_reference,
        "statistics": asdict(result.statistics),
        "estimate": [estimate.total, estimate.rounding, estimate.size],
        "domain": _pack_domain(expansion.domain, "domain", arrays),
        "pieces": expansion.domain.pieces and _pack_domain(expansion.domain.pieces, "pieces", arrays),
        "incident": expansion.incoming and _pack_incoming(expansion.incoming, arrays),
        "beyond": pack(result.beyond, "beyond", arrays),
        "lattice": pack(result.lattice, "lattice", arrays),
    }
    if compounds := expansion.waves.compounds:
        shown = expansion.shown
        header |= {"shown": _pack_domain(shown.domain, "shown", arrays), "compounds": pack_compounds(compounds, arrays)}
        arrays |= {"shown/degree": shown.degree, "shown/parents": shown.parents}
    if (outgoing := result.outgoing) is not None:
        exterior = outgoing.exterior
        arrays |= {"exterior": np.array([exterior.centre, exterior.radius, exterior.k]), "modes": outgoing.modes}
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with replacing(path) as draft, open(draft, "wb") as file:
        np.savez(file, **arrays)


def read(path: FilePath, incident: Field | None, evaluator_for: Callable[[bool], Evaluator]) -> Result:
    """`evaluator_for` is told whether the NumPy reference computed the field."""
    path = existing_file(path)
    try:
        with open(path, "rb") as file:
            arrays = dict(np.lib.npyio.NpzFile(file, allow_pickle=False))
        header = json.loads(arrays["header"].tobytes())
        if header["format"] != FORMAT:
            raise ValueError("it is another kind of archive")
        if header["version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {header['version']}, and this release reads up to {FORMAT_VERSION}. "
                f"Upgrade to tvem-jax {header['written_by']} or later."
            )
        return _unpack(header, arrays, incident, evaluator_for(header["reference"]))
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged, or not a file from Solution.save ({error}).") from None


def _unpack(
    header: Mapping[str, Any], arrays: Mapping[str, ndarray], incident: Field | None, evaluator: Evaluator
) -> Result:
    pieces = header["pieces"] and _unpack_domain(header["pieces"], "pieces", arrays, None)
    domain = _unpack_domain(header["domain"], "domain", arrays, pieces)
    compounds = unpack_compounds(header["compounds"], arrays, domain.grid) if "compounds" in header else None
    waves = Waves(header["basis"], *(arrays[f"waves/{name}"] for name in _WAVE_ARRAYS), compounds=compounds)
    shown = Shown(domain, waves.order, np.arange(domain.grid.n_cells))
    if compounds:
        shown = Shown(
            _unpack_domain(header["shown"], "shown", arrays, None), arrays["shown/degree"], arrays["shown/parents"]
        )
    incoming = header["incident"] and _unpack_incoming(header["incident"], arrays, incident, domain)
    outgoing = None
    if "modes" in arrays:
        centre, radius, k = arrays["exterior"].tolist()
        outgoing = Outgoing(Exterior(centre, radius.real, k), arrays["modes"])
    # Version 1 has no walls, misfits or size.
    total, rounding, size = [*header["estimate"], 0.0][:3]
    walls = arrays.get("walls", np.full(domain.grid.n_edges, np.nan, complex))
    misfits = arrays.get("misfits", np.zeros(domain.grid.n_cells))
    return Result(
        Expansion(domain, waves, arrays["coefficients"], incoming, evaluator, walls, shown),
        outgoing,
        Statistics(**header["statistics"]),
        partial(Estimate, total, arrays["indicators"], rounding, misfits, size),
        header["reference"],
        *(unpack(header.get(name), name, arrays) for name in ("beyond", "lattice")),
    )


def _pack_domain(domain: Domain, prefix: str, arrays: dict[str, ndarray]) -> dict[str, Any]:
    grid, mesh = domain.grid, domain.mesh
    own = {name: getattr(grid, name) for name in ("vertices", "corners", "offsets")}
    own |= {name: getattr(domain, name) for name in ("k", "density", "origins")}
    own["bulge_ends"] = np.array(list(grid.bulges), dtype=int).reshape(-1, 2)
    own["bulge_lengths"] = np.array(list(map(len, grid.bulges.values())), dtype=int)
    own["bulges"] = np.concatenate([np.empty(0, complex), *grid.bulges.values()])
    # By position: a name may hold anything, and stays in the header. Edges by their ends, not their numbers.
    own |= {f"regions/{index}": cells for index, cells in enumerate(mesh.regions.values())}
    own |= {f"boundaries/{index}": grid.edges[edges] for index, edges in enumerate(mesh.boundaries.values())}
    arrays |= {f"{prefix}/{name}": array for name, array in own.items()}
    return {"regions": list(mesh.regions), "boundaries": list(mesh.boundaries), "drawn": mesh.drawn}


def _unpack_domain(
    names: Mapping[str, Any], prefix: str, arrays: Mapping[str, ndarray], pieces: Domain | None
) -> Domain:
    own = {name.partition("/")[2]: array for name, array in arrays.items() if name.startswith(f"{prefix}/")}
    series = np.split(own["bulges"], offsets_of(own["bulge_lengths"])[1:])
    bulges = {(a, b): bulge for (a, b), bulge in zip(own["bulge_ends"].tolist(), series, strict=False)}
    grid = Grid(own["vertices"], own["corners"], own["offsets"], bulges)
    regions = {name: own[f"regions/{index}"] for index, name in enumerate(names["regions"])}
    boundaries = {name: grid.find_edges(own[f"boundaries/{index}"]) for index, name in enumerate(names["boundaries"])}
    mesh = NamedGrid(grid, regions, boundaries, drawn=names.get("drawn", False))
    return Domain(mesh, own["k"], own["density"], own["origins"], pieces)


def _pack_incoming(incoming: Incoming, arrays: dict[str, ndarray]) -> dict[str, Any]:
    source = incoming.source
    if incoming.lifted:
        arrays["incident/poles"] = np.array(
            [(pole.position, pole.k, pole.strength, pole.residue) for pole in incoming.lifted]
        )
        arrays["incident/pole_cells"] = np.array([pole.cells for pole in incoming.lifted])
    arrays["incident/k"] = np.array(incoming.k)
    if not isinstance(source, Field):
        arrays |= {f"incident/{part.name}": np.array(getattr(source, part.name)) for part in fields(source)}
    kind = next((name for name, known in _SOURCES.items() if isinstance(source, known)), "Field")
    strata = pack(incoming.arrival and incoming.arrival.main, "incident/strata", arrays)
    return {"kind": kind, "enclosed": incoming.enclosed, "home": int(incoming.home), "strata": strata}


def _unpack_incoming(
    header: Mapping[str, Any], arrays: Mapping[str, ndarray], given: Field | None, domain: Domain
) -> Incoming:
    k = complex(arrays["incident/k"])
    if header["kind"] == "Field":
        field = given or Field(_absent, _absent)
        return Incoming(field, k, field)
    kind = _SOURCES[header["kind"]]
    source = kind(**{part.name: arrays[f"incident/{part.name}"].tolist() for part in fields(kind)})
    if strata := unpack(header.get("strata"), "incident/strata", arrays):
        return Incoming(source, k, strata.field(), arrival=Arrival([], main=strata))
    poles, home = [], header.get("home", -1)
    if "incident/poles" in arrays:
        rows = zip(arrays["incident/poles"].tolist(), arrays["incident/pole_cells"], strict=True)
        poles = [Pole(position, own_k, size, cells, residue) for (position, own_k, size, residue), cells in rows]
    elif "incident/lifted" in arrays:  # version 1 has the source's own pole alone
        from tvem_jax.mesh._geometry.locate import locate

        poles = [Pole(complex(*source.position), k, source.amplitude, arrays["incident/lifted"])]
        home = int(locate(domain.grid, np.array([poles[0].position]))[0])
    return Incoming(source, k, source.field(k), tuple(poles), home, header["enclosed"])


def _absent(_: ndarray) -> NoReturn:
    raise InputError(
        "The incident Field was code, which a file does not hold. Pass it again: load(path, incident=...)."
    )
