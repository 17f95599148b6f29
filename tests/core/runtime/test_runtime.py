"""Tests the thread pool, its use after `os.fork`, the memory arena, and CPU quotas."""

import multiprocessing
import sys
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import bracket, texture

import lnrreg
from lnrreg._core.runtime.arena import Arena
from lnrreg._core.runtime.atomics import read, write
from lnrreg._core.runtime.cores import within_quota
from lnrreg._core.runtime.jit import kernel
from lnrreg._core.runtime.threads import split, thread_limit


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


def test_memory_is_reused_only_when_no_view_of_it_is_left():
    arena = Arena(10**6)
    whole = arena.empty((100, 100), "f4")
    address, views = whole.ctypes.data, [whole[5:].T.view("i4"), memoryview(whole)]
    del whole
    while views:
        assert arena.empty((100, 100), "f4").ctypes.data != address
        views.pop()
    assert arena.empty((200, 199), "u1").ctypes.data == address


def test_the_arena_holds_no_more_than_its_capacity_and_its_arrays_never_overlap():
    arena, rng, live, blocks = Arena(10**6), np.random.default_rng(0), {}, []
    for number in range(300):
        live[rng.integers(8)] = number, (array := arena.empty((int(rng.integers(1, 70_000)),), "i4"))
        array[:] = number
        blocks += [weakref.ref(array.base)] if array.base is not None else []
        assert all((kept == value).all() for value, kept in live.values())
    del array
    live.clear()
    assert 0 < sum({id(block()): block().nbytes for block in blocks if block() is not None}.values()) <= 10**6


@kernel
def count_visits(start, stop, seen, scratch):
    for index in range(start, stop):
        seen[index] += np.ones(scratch[index], np.int64).sum()


@pytest.mark.parametrize("threads", [2, 4, 33])
def test_split_covers_the_range_once_and_passes_errors_on(threads):
    seen, sizes = np.zeros(1001, np.int64), np.ones(1001, np.int64)
    with thread_limit(threads):
        with pytest.raises(MemoryError):
            split(count_visits, 1001, seen.copy(), np.append(sizes[1:], 2**58), cost=10**6)
        for _ in range(500):
            split(count_visits, 1001, seen, sizes, cost=10**6)
    assert (seen == 500).all()


@kernel
def wait_for_each_other(start, stop, flags):
    """Make each of two rows wait a long while for the other to begin, and set its flag if that happens."""
    for row in range(start, stop):
        write(flags.ctypes.data, row, 1)
        for _ in range(10**10):
            if read(flags.ctypes.data, 1 - row):
                flags[2 + row] = 1
                break


def test_two_threads_run_at_once_and_again_after_sleeping():
    for _ in range(2):
        flags = np.zeros(4, np.int64)
        with thread_limit(2):
            split(wait_for_each_other, 2, flags, cost=10**6)
        assert flags.all()
        time.sleep(0.2)


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pod/job", {"pod/cpu.max": "250000 100000", "pod/job/cpu.max": "800000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("4:cpu,cpuacct:/docker/a", {"cpu,cpuacct/cpu.cfs_quota_us": "4", "cpu,cpuacct/cpu.cfs_period_us": "1"}, 4),
        ("4:cpu:/\n3:cpuset:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        (None, {}, 64),
    ],
)
def test_a_containers_quota_bounds_the_threads(tmp_path, groups, files, cores):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert within_quota(64, tmp_path) == cores
