"""The `tvem` command. Each subcommand imports what it needs, so that `--help` never loads JAX."""

from __future__ import annotations

import argparse
import importlib
import io
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from tvem_jax._support.errors import InputError, TvemWarning
from tvem_jax._support.interrupts import keeping_interrupts
from tvem_jax._version import __version__

USER_ERROR, INTERRUPTED = 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="tvem", description="Solve 2D Helmholtz problems in piecewise constant media.")
    parser.add_argument("--version", action="version", version=f"tvem-jax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")

    solve, sweep = (command("solve", "solve a case file"), command("sweep", "run or resume the sweep in a case file"))
    spectrum = command("spectrum", "fit the spectrum in a case file from few solves")
    for own in (solve, sweep, spectrum, command("modes", "find a case file's modes, or its band diagram")):
        own.add_argument("case", type=Path, metavar="CASE.toml")
        own.add_argument("-o", "--output", type=Path, metavar="FOLDER", help="instead of the case's output.folder")
        own.add_argument("--device", help="cpu, gpu or gpu:N, instead of the case's accuracy.device")
    for own in (sweep, spectrum):
        own.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask scheduler, such as tcp://127.0.0.1:8786")

    mesh = command("mesh", "describe and draw a mesh file, or a case file's mesh")
    mesh.add_argument("file", type=Path, metavar="FILE")
    mesh.add_argument("-o", "--output", type=Path, metavar="PICTURE", help="by default NAME-mesh.png, in this folder")
    mesh.add_argument("--coarsen", type=float, metavar="SIZE", help="first merge the cells into polygons of this size")
    mesh.add_argument("--labels", metavar="ARRAY", help="the file's cell array that holds the regions and boundaries")

    command("info", "show versions and devices")

    reproduce = command("reproduce", "redo the experiments of Mascotto and Pichler")
    reproduce.add_argument("names", nargs="*", metavar="NAME", help="by default all; --list shows them")
    reproduce.add_argument(
        "-o", "--output", type=Path, default=Path("output/paper"), metavar="FOLDER", help="by default output/paper"
    )
    reproduce.add_argument("--list", action="store_true", help="name the experiments, and stop")
    reproduce.add_argument("--quick", action="store_true", help="only the first two points of each curve")
    reproduce.add_argument("--device", help="cpu, gpu or gpu:N")
    return parser


def _tell(kind: str, message: object) -> None:
    print(f"tvem: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _show_warning(message: object, *_: Any, **__: Any) -> None:
    _tell("warning", message)


def main(arguments: Sequence[str] | None = None) -> int:
    """0 on success, 1 if some points of a sweep failed, 2 for an error in the input."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack the letters in a region's name
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), keeping_interrupts():
        warnings.simplefilter("default", TvemWarning)
        warnings.showwarning = _show_warning
        try:
            parsed = _parser().parse_args(arguments)
            return importlib.import_module(f".commands.{parsed.command}", __name__).run(parsed)
        except InputError as error:
            _tell("error", error)
        except OSError as error:
            _tell("error", f"{error.filename}: {error.strerror}." if error.filename else error)
        except MemoryError:
            _tell("error", "out of memory; ask for less accuracy or a smaller problem.")
        except KeyboardInterrupt:
            _tell("error", "interrupted.")
            return INTERRUPTED
    return USER_ERROR
