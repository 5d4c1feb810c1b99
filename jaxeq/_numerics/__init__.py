"""Numerical methods, one a file, with no economics. `loop.iterate` drives them all."""
