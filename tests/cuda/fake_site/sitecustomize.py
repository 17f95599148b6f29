"""Installs the fake driver in each Python process that has this folder, and the one above it, on its path."""

from fake_driver import FakeDriver

FakeDriver(capability=(7, 5)).install()
