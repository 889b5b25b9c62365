"""Arithmetic that knows nothing of cars: array types, the compiler, sums and the kernel."""
