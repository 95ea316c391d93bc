import importlib

from .harness import run_scripts

SCRIPTS = (
    "devices",
    "many_rods",
    "gratings",
    "spectra",
    "modes",
    "shape_gradients",
    "large_system",
    "paper_kernels",
    "ngsolve_race",
    "trefftz_race",
    "first_call",
    "scaling",
    "sweeps",
    "tolerance",
    "coarsening",
)

if __name__ == "__main__":
    run_scripts([importlib.import_module(f"benchmarks.{name}").run for name in SCRIPTS])
