"""A whole p-refinement study as a new process: imports, mesh, compilation, solves and errors."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from collections import Counter

from .harness import Report, Row, peak_megabytes, run_scripts, timed


def study(solver: str, device: str) -> None:
    import tvem_jax as tv

    from .problems import ANGLE, case_1, two_media

    problem, exact = case_1(two_media("voronoi", 64), 14), tv.exact.interface(14, 7, ANGLE)
    solve, stages = tv.reference.solve if solver == "reference" else tv.solve, Counter()
    for degree in range(2, 17):
        u = solve(problem, degree, device=device or None)
        error = u.error(exact).l2
        stages.update(u.timings)
    print(json.dumps({"error": error, "stages": stages, "peak MB": peak_megabytes()}))


def process(solver: str, device: str | None, **environment: str) -> Row:
    command = [
        sys.executable,
        "-W",
        "ignore",
        "-c",
        f"from benchmarks.first_call import study; study({solver!r}, {device or ''!r})",
    ]
    seconds, result = timed(
        lambda: subprocess.run(command, env=os.environ | environment, capture_output=True, check=True, timeout=900)
    )
    return json.loads(result.stdout) | {"cold": seconds, "warm": seconds}


def run(report: Report) -> None:
    def best(name: str, solver: str, **environment: str) -> float:
        runs = [process(solver, report.device, **environment) for _ in range(3)]
        return report.add({"name": name} | min(runs, key=lambda row: row["cold"]))["cold"]

    reference = best("NumPy reference", "reference")
    report.ratio(
        "no compile cache: ours over the reference",
        best("tvem-jax, no cache", "jax", TVEM_CACHE="0") / reference,
        most=3,
    )
    with tempfile.TemporaryDirectory() as folder:
        process("jax", report.device, TVEM_CACHE_DIR=folder)
        report.ratio(
            "cache on disk: ours over the reference",
            best("tvem-jax, cache on disk", "jax", TVEM_CACHE_DIR=folder) / reference,
            most=1,
        )


if __name__ == "__main__":
    run_scripts([run])
