"""Simulated grids and cars, and the experiments that use them."""
