"""Derivatives in the outlines, by Hadamard's formula. docs/derivatives.md explains it."""
