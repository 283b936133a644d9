"""Compiling kernels, and their vectors: the only place that knows numba's internals."""
