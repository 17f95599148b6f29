"""GPU kernels are compiled once. The fake driver names the GPU, and nothing is launched."""

from fake_driver import run_python

CODE = """
from fake_driver import FakeDriver
from lnrreg._core.imaging.filters import blur
from lnrreg._core.imaging import pointwise
from lnrreg._core.runtime.cache import files
from lnrreg.cuda.device import find_twin
from numba.cuda import types as kinds

FakeDriver(capability=({major}, 0)).install()
misses = []
files.on_miss.append(lambda: misses.append(1))
plane, planes = kinds.float32[:, ::1], kinds.float32[:, :, ::1]
for original, signature in [
    (blur._blur_rows, (planes, kinds.float32, planes)),
    (pointwise._multiply, (kinds.int64, kinds.int64, kinds.UniTuple(plane, 3))),
    (pointwise._divide, (kinds.int64, kinds.int64, kinds.UniTuple(plane, 3))),
]:
    ptx = find_twin(original).kernel.compile(signature).inspect_asm(None)
    assert ("div." in ptx) >= (original is pointwise._divide) and "sm_{major}0" in ptx
print(len(misses))
"""


def test_a_second_process_compiles_nothing_unless_the_gpu_is_another(tmp_path):
    def misses(major):
        return int(run_python(CODE.format(major=major), NUMBA_CACHE_DIR=str(tmp_path)))

    assert [misses(8), misses(8), misses(9)] == [3, 0, 3]
