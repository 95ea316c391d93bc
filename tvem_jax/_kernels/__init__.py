"""Pure JAX functions of arrays, each written for one edge or one cell. docs/method.md has their formulas."""
