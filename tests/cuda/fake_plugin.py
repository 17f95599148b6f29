"""Installs the fake driver, for a run of pytest with `-p fake_plugin`."""

from fake_driver import FakeDriver

# The oldest GPU that CUDA 13 compiles for, so that the same PTX can be assembled for newer ones.
DRIVER = FakeDriver(capability=(7, 5)).install()
