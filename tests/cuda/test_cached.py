"""Tests that GPU kernels are compiled once for each model of GPU."""

from fake_driver import run_python

CODE = """
import numpy as np
from fake_driver import FakeDriver
from lnrreg._core.imaging import pointwise
from lnrreg._core.imaging.filters.blur import blur
from lnrreg._core.runtime.cache import files
from lnrreg.cuda import open_device

driver, misses = FakeDriver(capability=({major}, 0)).install(), []
files.on_miss.append(lambda: misses.append(1))
planes = blur(open_device().upload(np.full((1, 5, 5), 4, "f4")))
assert (pointwise.product(planes, planes).copy_to_host() == 16).all()
assert (pointwise.quotient(planes, planes).copy_to_host() == 1).all()
assert all("sm_{major}0" in binary.ptx for *_, binary in driver.built)
print(len(misses))
"""


def test_a_second_process_compiles_only_for_another_model_of_gpu(tmp_path):
    def misses(major):
        return int(run_python(CODE.format(major=major), NUMBA_CACHE_DIR=str(tmp_path)))

    assert [misses(8), misses(8), misses(9)] == [3, 0, 3]
