"""Extends Numba's compiler, so that kernels are cached and can share themselves among threads."""
