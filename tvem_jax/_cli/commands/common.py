"""What the subcommands share."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from tvem_jax._cli.cases.case import Case, Outputs
from tvem_jax._problem.problem import Problem, model_of
from tvem_jax._support.errors import InputError, unknown_name


def options_of(case: Case, arguments: argparse.Namespace) -> dict[str, Any]:
    return case.options() | ({"device": arguments.device} if arguments.device else {})


def prepare(outputs: Outputs, problem: Problem, files: list[str]) -> None:
    """Make the folder, and refuse now what would only fail, or destroy an input, after the solve."""
    radiating = any(condition.radiating for condition in model_of(problem).conditions)
    if (outputs.angles is not None or outputs.cross_sections) and not radiating:
        raise InputError('output.far_field and output.cross_sections need a boundary with type = "radiating".')
    if (outputs.orders or outputs.scattering_matrix) and not radiating:
        raise InputError('output.orders and output.scattering_matrix need a straight side with type = "radiating".')
    if outputs.periods > 1 and not model_of(problem).periodic:
        raise InputError('output.periods needs boundaries with type = "periodic".')
    for side in outputs.orders:
        if side not in problem.mesh.boundaries:
            raise unknown_name("output.orders", "side", side, problem.mesh.boundaries)
    make_folder(outputs, files)


def make_folder(outputs: Outputs, files: list[str]) -> None:
    for name in files:
        target: Path = outputs.folder / name
        if outputs.probe_file and target.exists() and target.samefile(outputs.probe_file):
            raise InputError(
                f"the results would overwrite the probe list {target}; rename it, or choose another folder."
            )
    outputs.folder.mkdir(parents=True, exist_ok=True)


def report(label: str, value: object) -> None:
    print(f"{label:<17}{value}")


def connect(address: str) -> Any:
    from tvem_jax._studies.sweeps.cluster import distributed

    client_type = distributed().Client
    try:
        return client_type(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
