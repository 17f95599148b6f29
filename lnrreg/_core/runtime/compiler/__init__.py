"""Extends Numba's compiler, so that kernels are cached and can run on the thread pool without Python."""
