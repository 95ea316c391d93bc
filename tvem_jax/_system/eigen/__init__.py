"""The factors s at which a space, with every k times s, has a solution without sources. docs/modes.md explains it."""
