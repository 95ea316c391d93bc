"""`python -m tvem_jax` is the `tvem` command."""

from ._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
