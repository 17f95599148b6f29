"""Compiles and runs kernels: the decorators and their cache, SIMD vectors, the thread pool, schedules and memory."""
