"""Whole devices, from shapes to field values: our defaults with only `tol`, beside NGSolve at its best settings."""

from __future__ import annotations

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np

from . import device_by_hand, device_ours
from .device_settings import store, stored
from .device_shapes import DEVICES, Outcome, crystal
from .device_truth import true_error, truth
from .harness import (
    RIVAL_ENVIRONMENT,
    Report,
    Row,
    fastest,
    isolated,
    peak_megabytes,
    rivals_installed,
    run_scripts,
    settle,
    timed,
)

GOALS = (1e-4, 1e-7)
TARGETS = {1e-4: {"least": 1, "least_mean": 2}, 1e-7: {"least": 3, "least_mean": 8}}  # of NGSolve's time over ours
SECTIONS = ("warm", "cold", "by-hand", "rods")
ROD_GRIDS = ((3, 3), (5, 5), (10, 10), (20, 20), (40, 25))
THREADINGS = (("solve",), ("meshing", "solve"), ())


def _timed_row(name: str, work: Callable[[], Outcome]) -> Row:
    """Cold is merely the first call here, with whatever kernels are at hand; `cold` times new processes."""
    first, outcome = timed(work)
    second = timed(work)[0]
    settle(work)
    warm, stages = fastest(work, 1.0, 2)
    row = {"error": true_error(name, outcome.values), "n_dofs": outcome.n_dofs, "peak MB": peak_megabytes()}
    return row | {"cold": first, "second": second, "warm": min(first, second, warm), "stages": stages}


def _ours(name: str, options: Sequence[dict[str, Any]], hardware: str | None) -> list[Row]:
    work = partial(device_ours.solve, DEVICES[name], DEVICES[name].points(), hardware=hardware)
    return [_timed_row(name, partial(work, **own)) | {"arguments": own} for own in options]


def _rival(name: str, settings: Sequence[dict[str, Any]]) -> list[Row]:
    from .device_rival import Settings, solve

    rows = []
    for own in settings:
        work = partial(solve, DEVICES[name], DEVICES[name].points(), Settings(**own))
        # Threads can cost more than they gain, on small meshes and on a busy machine.
        times = {threaded: fastest(partial(work, threaded), 0.2, 1)[0] for threaded in THREADINGS}
        threaded = min(times, key=times.__getitem__)
        row = _timed_row(name, partial(work, threaded))
        rows.append(row | {"warm": min(row["warm"], times[threaded]), "arguments": own, "threaded": threaded})
    return rows


class Race:
    """The sections that set us beside NGSolve. They share its warm timings."""

    def __init__(self, report: Report, names: Sequence[str], goals: Sequence[float]) -> None:
        self.report, self.names, self.goals = report, names, goals
        self._rivals: dict[str, dict[float, Row]] = {}
        self._at_defaults: dict[float, dict[str, Row]] = {}

    def _add(self, contender: str, name: str, goal: float, row: Row) -> Row:
        row |= {"name": f"{contender}, {name}, {goal:.0e}", "error over goal": row["error"] / goal}
        self.report.rows.append(row)
        stages = ", ".join(f"{stage} {seconds:.3f}" for stage, seconds in row["stages"].items() if seconds)
        unknowns = f"{row['n_dofs']:7d} unknowns  " if "n_dofs" in row else ""
        print(
            f"  {row['name']:<44} {row['warm']:7.3f} s  error {row['error']:7.1e} = {row['error over goal']:7.2g} goal"
            f"{'' if row['error'] <= goal else ' MISSED'}  {unknowns}({stages})",
            flush=True,
        )
        return row

    def _ratios(self, title: str, ratios: dict[str, float], least_mean: float | None = None, **target: float) -> None:
        for name, ratio in ratios.items():
            self.report.ratio(f"{title}: {name}", ratio, **target)
        if len(ratios) > 1:
            self.report.ratio(f"{title}: geometric mean", geometric_mean(ratios.values()), least=least_mean)

    def _rival(self, name: str) -> dict[float, Row]:
        if name not in self._rivals:
            settings = [stored("NGSolve", name, goal) for goal in self.goals]
            if None in settings:
                raise SystemExit(f"{name}: NGSolve has no settings yet; run with --search.")
            rows = zip(self.goals, isolated(_rival, name, settings, environment=RIVAL_ENVIRONMENT), strict=True)
            self._rivals[name] = {goal: self._add("NGSolve", name, goal, row) for goal, row in rows}
        return self._rivals[name]

    def _against_rival(self, contender: str, options: Callable[[str, float], Any]) -> dict[float, dict[str, Row]]:
        rows: dict[float, dict[str, Row]] = {goal: {} for goal in self.goals}
        for name in self.names:
            if not (chosen := {goal: own for goal in self.goals if (own := options(name, goal))}):
                print(f"  skipping {contender}, {name}: no settings yet; run with --search-by-hand")
                continue
            self._rival(name)
            for goal, row in zip(chosen, isolated(_ours, name, [*chosen.values()], self.report.device), strict=True):
                rows[goal][name] = self._add(contender, name, goal, row)
        for goal, own in rows.items():
            ratios = {name: self._rival(name)[goal]["warm"] / row["warm"] for name, row in own.items()}
            self._ratios(
                f"NGSolve over {contender}, to {goal:.0e}", ratios, **(TARGETS[goal] if contender == "tol" else {})
            )
        return rows

    def warm(self) -> None:
        self._at_defaults = self._against_rival("tol", lambda _, goal: {"tol": goal})
        for goal, rows in self._at_defaults.items():
            netgen = {name: self._rival(name)[goal]["stages"]["meshing"] for name in rows}
            ratios = {name: netgen[name] / row["stages"]["meshing"] for name, row in rows.items()}
            self._ratios(f"Netgen over from_shapes, to {goal:.0e}", ratios, least=1)

    def by_hand(self) -> None:
        for goal, rows in self._against_rival("by hand", partial(stored, "by hand")).items():
            if defaults := self._at_defaults.get(goal):
                ratios = {name: defaults[name]["warm"] / row["warm"] for name, row in rows.items()}
                self._ratios(f"tol over by hand, to {goal:.0e}", ratios, most=2)

    def cold(self) -> None:
        goal, ratios = min(self.goals), {"empty cache": {}, "filled cache": {}}
        for name in self.names:
            warm = self._rival(name)[goal]
            options = {"settings": warm["arguments"], "threaded": warm["threaded"]}
            runs = [_process("NGSolve", name, options, RIVAL_ENVIRONMENT) for _ in range(2)]
            rival = self._add("NGSolve, new process", name, goal, min(runs, key=lambda row: row["cold"]))
            with tempfile.TemporaryDirectory() as folder:
                options, cache = {"tol": goal, "hardware": self.report.device}, {"TVEM_CACHE_DIR": folder}
                for state, own in ratios.items():  # the first run fills the cache for the second
                    row = _process("tvem-jax", name, options, cache | {"TVEM_CACHE": "1"})
                    own[name] = self._add(f"tol, {state}", name, goal, row)["cold"] / rival["cold"]
        for state, own in ratios.items():
            self._ratios(f"New process, {state}: tol over NGSolve, to {goal:.0e}", own, most=3)


def _process(contender: str, name: str, options: dict[str, Any], environment: dict[str, str]) -> Row:
    command = [sys.executable, "-m", "benchmarks.device_process", contender, name, json.dumps(options)]
    seconds, result = timed(
        lambda: subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, check=True, timeout=900)
    )
    row = json.loads(result.stdout.splitlines()[-1])
    error = true_error(name, np.array(row.pop("values")) @ [1, 1j])
    return row | {"error": error, "cold": seconds, "warm": seconds}


def rods(report: Report) -> None:
    crystal(1, 1, 1).mesh()  # imports
    for columns, rows in ROD_GRIDS:
        device = crystal(columns, rows, math.hypot(columns, rows) / 2)
        first, mesh = timed(device.mesh)
        best = min(first, fastest(device.mesh, 1.0, 1)[0]) if first < 3 else first
        name = f"from_shapes, {columns * rows} rods"
        report.rows.append({"name": name, "cold": first, "warm": best, "cells": mesh.n_cells})
        print(f"  {name:<44} {best:7.3f} s  {mesh.n_cells:7d} cells", flush=True)
        if best > 30:
            print("  skipping larger counts")
            break


def _search_rival(name: str, goals: Sequence[float], seconds: float) -> None:
    from .device_rival import Settings
    from .device_search import search

    for goal in goals:
        start = stored("NGSolve", name, goal)
        store("NGSolve", name, goal, search(name, goal, seconds, start and Settings(**start))._asdict())


def _search_by_hand(name: str, goals: Sequence[float], seconds: float, hardware: str | None) -> None:
    found = isolated(device_by_hand.search, name, goals, seconds, hardware, environment={"TVEM_OPTIMIZE": "always"})
    for goal in goals:
        print(f"  {name}, {goal:.0e}: {found.get(goal, 'no setting on the grid reaches it')}", flush=True)
        store("by hand", name, goal, found.get(goal))


def run(
    report: Report,
    names: Sequence[str] = tuple(DEVICES),
    sections: Sequence[str] = SECTIONS,
    goals: Sequence[float] = GOALS,
    search: float | None = None,
    search_by_hand: float | None = None,
) -> None:
    race = Race(report, names, goals)
    races = {"warm": race.warm, "cold": race.cold, "by-hand": race.by_hand}
    chosen = [races[section] for section in sections if section in races]
    if (chosen or search or search_by_hand) and rivals_installed(["ngsolve"]):
        for name in names:
            truth(name)
            if search:
                _search_rival(name, goals, search)
            if search_by_hand:
                _search_by_hand(name, goals, search_by_hand, report.device)
        for section in chosen:
            section()
    if "rods" in sections:
        rods(report)


def options(parser: argparse.ArgumentParser) -> None:
    add, seconds = parser.add_argument, {"nargs": "?", "type": float, "metavar": "SECONDS"}
    add("--only", dest="names", nargs="+", choices=DEVICES, default=tuple(DEVICES), help="the devices to run")
    add("--sections", nargs="*", choices=SECTIONS, default=SECTIONS, help="with none, only the searches run")
    add("--goals", nargs="+", type=float, choices=GOALS, default=GOALS, help="the errors to reach")
    add("--search", const=60, **seconds, help="first improve NGSolve's stored settings, this long a device and goal")
    add("--search-by-hand", const=15, **seconds, help="first find our best fixed settings, about this long a device")


if __name__ == "__main__":
    run_scripts([run], options)
