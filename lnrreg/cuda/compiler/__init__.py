"""Compiles kernels for a GPU: those written for it, and those whose source the CPU runs too."""
