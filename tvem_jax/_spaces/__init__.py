"""The discrete spaces: which cells, which waves in each, and which moments on each edge."""
