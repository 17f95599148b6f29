"""Runs the tests in `agreement` at full size, wherever there is a real GPU."""

import pytest

from lnrreg.cuda import has_real_device

if not has_real_device():
    pytest.skip("no NVIDIA GPU", allow_module_level=True)

from agreement import *  # noqa: F403
