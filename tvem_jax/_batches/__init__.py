"""Batching: grouping, padding to few shapes, chunking, precision, device and the compile cache."""
