"""Threads, forks and the kernel cache."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import bracket, texture

import lnrreg
from lnrreg._core.runtime.threads import split, thread_limit

IMPORT = "from lnrreg._core.runtime.jit import inline, kernel"


def fused(seed):
    with thread_limit(3):
        return lnrreg.fuse(bracket(texture((500, 600), seed), np.array([4, 2], "f4"))).image


def test_calls_from_several_python_threads_are_safe():
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(fused, range(6))), list(map(fused, range(6))))


@pytest.mark.skipif(sys.platform != "linux", reason="fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_gets_a_thread_pool_of_its_own():
    expected = fused(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(fused, [0]).get(120), expected)


def test_a_flows_memory_is_reused_only_when_no_view_of_it_is_left():
    frames = bracket(texture((90, 120)), np.array([4, 2], "f4"))
    view = lnrreg.register(*frames).flow[5:, :, 0]
    kept, address = view.copy(), view.ctypes.data - 5 * 120 * 8
    other = lnrreg.register(*frames[::-1]).flow
    np.testing.assert_array_equal(view, kept)
    assert other.ctypes.data != address
    del view
    assert lnrreg.register(*frames).flow.ctypes.data == address


def test_split_covers_the_range_once_and_passes_errors_on():
    def count(start, stop, seen):
        seen[start:stop] += 1

    seen = np.zeros(1001, int)
    with thread_limit(4):
        with pytest.raises(ZeroDivisionError):
            split(lambda start, stop: 1 / (stop - 1001), 1001, cost=10**6)
        split(count, 1001, seen, cost=10**6)
    assert (seen == 1).all()


@pytest.mark.parametrize("writable", [True, False])
def test_a_cached_kernel_is_reused_but_never_outlives_a_helper_in_another_folder(tmp_path, writable):
    package = tmp_path / "stage"
    for folder in ("near", "far"):
        (package / folder).mkdir(parents=True)
    (package / "near/outer.py").write_text(
        f"{IMPORT}\nfrom ..far import middle\n@kernel\ndef run(): return middle.step()"
    )
    (package / "far/middle.py").write_text("from ..inner import (\n    step,\n)")
    if not writable:
        (package / "near/__pycache__").write_text("")  # a file in the folder's place stops root too
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")

    def run(value):
        (package / "inner.py").write_text(f"{IMPORT}\n@inline\ndef step(): return {value}")
        code = "from stage.near.outer import run; print(run(), len(run.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-Bc", code], cwd=tmp_path, env=environment, text=True).split()

    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
