"""Explicit vectors for numba, and the decorators that compile kernels."""
