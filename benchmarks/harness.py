"""Time contenders, each in a process of its own, and report the ratios."""

from __future__ import annotations

import argparse
import json
import multiprocessing
import os
import platform
import resource
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from importlib import metadata, util
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

Row = dict[str, Any]
_PACKAGES = ("tvem-jax", "jax", "jaxlib", "numpy", "scipy", "ngsolve", "ngstrefftz", "meent")
# NGSolve's own threads do better when BLAS keeps to one; several times better at high order.
RIVAL_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1"}
_SETTLING_CALLS, _SETTLING_SECONDS = 8, 4.0


class Task(NamedTuple):
    """`work` is timed, and keeps nothing from one call to the next. `error` judges its result."""

    work: Callable[[], Any]
    error: Callable[[Any], float]


class Truth(list[float]):
    def __repr__(self) -> str:
        return "..."  # in the printed rows


def isolated(function: Callable[..., Any], *arguments: Any, environment: dict[str, str] | None = None) -> Any:
    with (
        mock.patch.dict(os.environ, environment or {}),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        return pool.submit(function, *arguments).result()


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def fastest(work: Callable[[], Any], seconds: float, least: int) -> tuple[float, dict[str, float]]:
    """The best time among runs that fill `seconds`, and the best for each stage."""
    times, stages = [], []
    while len(times) < least or sum(times) < seconds:
        spent, result = timed(work)
        times.append(spent)
        stages.append(getattr(result, "timings", {}))
        del result
    return min(times), {name: min(own[name] for own in stages) for name in stages[0]}


def settle(work: Callable[[], Any]) -> None:
    """Repeat `work` until the kernels that it uses have earned their optimisation, and that has ended."""
    if "jax" not in sys.modules:
        return
    calls, started = 0, time.perf_counter()
    while True:
        work()
        calls += 1
        if compiling := [thread for thread in threading.enumerate() if thread.name == "tvem-jax-background"]:
            compiling[0].join()
        elif calls >= _SETTLING_CALLS or time.perf_counter() - started > _SETTLING_SECONDS:
            return


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # unlike ru_maxrss, this does not start from the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _measure(make: Callable[..., Task], arguments: tuple[Any, ...], repeats: int) -> Row:
    task = make(*arguments)
    cold, result = timed(task.work)
    row = {"cold": cold, "cold stages": getattr(result, "timings", {}), "peak MB": peak_megabytes()}
    row |= {
        "error": float(task.error(result)),
        **{name: getattr(result, name, None) for name in ("n_dofs", "residual")},
    }
    del result
    if repeats:
        settle(task.work)
    warm, stages = fastest(task.work, 2.0, repeats) if repeats else (cold, row["cold stages"])
    # A contender with nothing to compile may have had its best run first.
    stages = {name: min(spent, row["cold stages"][name]) for name, spent in stages.items()}
    return row | {"warm": min(warm, cold), "stages": stages}


def _warm(make: Callable[..., Task], arguments: tuple[Any, ...]) -> tuple[float, dict[str, float]]:
    task = make(*arguments)
    settle(task.work)
    return fastest(task.work, 1.5, 2)


def _search(make: Callable[..., Task], ladders: Sequence[Sequence[tuple[Any, ...]]], goal: float) -> list[Row]:
    warnings.simplefilter("ignore")
    os.environ["TVEM_OPTIMIZE"] = "always"  # as when warm
    tried = []
    for ladder in ladders:
        for arguments in ladder:
            task = make(*arguments)
            tried.append({"arguments": arguments, "error": float(task.error(task.work()))})
            if tried[-1]["error"] <= goal:
                tried[-1]["warm"] = fastest(task.work, 0.7, 1)[0]
                break
    return tried


@dataclass
class Report:
    device: str | None
    rows: list[Row] = field(default_factory=list)
    ratios: list[Row] = field(default_factory=list)
    curves: dict[str, Any] = field(default_factory=dict)  # the labels `x` and `y`, and `lines` by name
    _makers: dict[str, tuple[Callable[..., Task], bool]] = field(default_factory=dict)

    def measure(
        self, name: str, make: Callable[..., Task], *arguments: Any, repeats: int = 3, rival: bool = False
    ) -> Row:
        """Cold is the first call in a new process, with no compile cache; warm is the best of all."""
        environment = {"TVEM_CACHE": "0", **(RIVAL_ENVIRONMENT if rival else {})}
        row = isolated(_measure, make, arguments, repeats, environment=environment)
        self._makers[name] = make, rival
        return self.add({"name": name, "arguments": arguments, **row})

    def rematch(self, *rows: Row, rounds: int = 3) -> None:
        """Time rows again, in turn, and keep each one's best: a shared machine's speed drifts over minutes."""
        for row in rows * rounds:
            make, rival = self._makers[row["name"]]
            warm, stages = isolated(_warm, make, row["arguments"], environment=RIVAL_ENVIRONMENT if rival else None)
            row["warm"] = min(row["warm"], warm)
            row["stages"] = {name: min(spent, row["stages"][name]) for name, spent in stages.items()}

    def add(self, row: Row) -> Row:
        self.rows.append(row)
        print(
            f"  {row['name']:<44} error {row['error']:7.1e}  cold {row['cold']:8.3f} s  warm {row['warm']:8.4f} s"
            f"  {row['peak MB']:6.0f} MB  {row.get('arguments', '')}",
            flush=True,
        )
        return row

    def best(
        self,
        name: str,
        make: Callable[..., Task],
        ladders: Iterable[Iterable[tuple[Any, ...]]],
        goal: float,
        *,
        rival: bool = False,
    ) -> Row:
        """Climb each ladder of settings until the error meets `goal`, and measure the fastest that does."""
        ladders = [list(ladder) for ladder in ladders]
        tried = isolated(_search, make, ladders, goal, environment=RIVAL_ENVIRONMENT if rival else None)
        if not (good := [trial for trial in tried if "warm" in trial]):
            raise SystemExit(f"{name}: no setting reached {goal:g}; the best gave {min(t['error'] for t in tried):.1e}")
        row = self.measure(name, make, *min(good, key=lambda trial: trial["warm"])["arguments"], rival=rival)
        row["search"] = tried
        return row

    def ratio(self, work: str, value: float, *, least: float | None = None, most: float | None = None) -> None:
        target = f"≥ {least:g}" if least is not None else f"≤ {most:g}" if most is not None else ""
        met = value >= least if least is not None else value <= most if most is not None else None
        self.ratios.append({"work": work, "ratio": value, "target": target, "met": met if met is None else bool(met)})
        print(f"= {work:<72} {value:9.3g}  {target:<8} {'' if met is None else 'met' if met else 'MISSED'}", flush=True)


def rivals_installed(names: Sequence[str] = ("ngsolve", "ngstrefftz")) -> bool:
    if missing := [name for name in names if util.find_spec(name) is None]:
        print(f"  skipping {' and '.join(missing)}: pip install '.[bench]'")
    return not missing


def machine(device: str | None) -> Row:
    cpu, info = platform.processor(), Path("/proc/cpuinfo")
    if info.exists():
        cpu = next((line.split(":")[1].strip() for line in info.read_text().splitlines() if "model name" in line), cpu)
    versions = {dist.name.lower(): dist.version for dist in metadata.distributions() if dist.name.lower() in _PACKAGES}
    settings = {name: value for name, value in os.environ.items() if name.startswith(("OPENBLAS", "OMP_", "XLA_"))}
    return {
        "cpu": cpu,
        "cores": os.cpu_count(),
        "device": device or "default",
        "python": platform.python_version(),
        **versions,
        **settings,
    }


def run_scripts(
    scripts: Sequence[Callable[..., None]], options: Callable[[argparse.ArgumentParser], None] | None = None
) -> None:
    """`options` adds arguments to the command line, which the scripts then get as keywords."""
    from .pictures import draw

    parser = argparse.ArgumentParser(
        description=sys.modules[scripts[0].__module__].__doc__ if len(scripts) == 1 else None
    )
    parser.add_argument("--device", help="cpu, gpu or gpu:N")
    parser.add_argument("--output", type=Path, default=Path("output/benchmarks"))
    if options:
        options(parser)
    arguments = parser.parse_args()
    own = {name: value for name, value in vars(arguments).items() if name not in ("device", "output")}
    arguments.output.mkdir(parents=True, exist_ok=True)
    for script in scripts:
        name, report = Path(script.__code__.co_filename).stem, Report(arguments.device)
        print(name, flush=True)
        script(report, **own)
        rows = [row | {"machine": machine(arguments.device)} for row in report.rows]
        (arguments.output / f"{name}.json").write_text(json.dumps({"ratios": report.ratios, "rows": rows}, indent=1))
        if rows:
            draw(report, name, arguments.output / f"{name}.png")
