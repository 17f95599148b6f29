"""Compiling, vectors, threads, and memory on the host and the device."""
