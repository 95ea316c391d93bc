"""Periodic sides, and straight sides through which waves leave: ports, and the sides of an open box."""
