"""Installs the fake driver at Python's start, so that the command can be run by hand with no GPU.

No test uses this file. Python imports it in each process that has this folder on `PYTHONPATH`. The folder above must be
there too, for `fake_driver`. From the root of a checkout, with a C compiler as `cc`, run:

    PYTHONPATH=tests/cuda/fake_site:tests/cuda lnrreg fuse A.jpg B.jpg -o out.jpg --backend cuda

The kernels are then executed on the CPU with every access checked, so use small frames. No time is a GPU's.
"""

from fake_driver import FakeDriver

FakeDriver(capability=(7, 5)).install()
