"""Compares recorded schedules with the same functions run launch by launch."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from lnrreg._core.imaging.field import Field
from lnrreg._core.imaging.filters.blur import blur
from lnrreg._core.imaging.filters.pyramid import expand, reduce
from lnrreg._core.imaging.pointwise import add
from lnrreg._core.runtime.jit import kernel
from lnrreg._core.runtime.run_log import RunLog, inner_stage
from lnrreg._core.runtime.schedules import schedule
from lnrreg._core.runtime.schedules.layout import Lifetime, lay_out
from lnrreg._core.runtime.schedules.schedule import scheduled
from lnrreg._core.runtime.threads import once, thread_limit


def bands(field, total, side):
    with inner_stage("down"):
        coarse = reduce(blur(field.planes, side))
    add(expand(blur(coarse), total.shape), total)
    return Field(coarse[1:], field.cell), total


def planes(seed, shape=(2, 150, 201)):
    return np.random.default_rng(seed).random(shape, "f4")


@pytest.mark.parametrize("threads", [1, 3])
def test_a_schedule_is_recorded_once_for_a_size_and_gives_what_its_function_does(threads):
    recorded = []
    replayed = scheduled(lambda *arguments: recorded.append(1) or bands(*arguments))
    calls = [(seed, shape, side) for seed in range(3) for shape in ((2, 150, 201), (2, 9, 5)) for side in (0.1, 0.3)]
    with thread_limit(threads):
        results = [replayed(Field(planes(n, shape), 4), planes(n + 9, shape), side) for n, shape, side in calls]
    assert len(recorded) == 4
    for (field, total), (n, shape, side) in zip(results, calls, strict=True):
        expected, expected_total = bands(Field(planes(n, shape), 4), planes(n + 9, shape), side)
        assert field.cell == 4
        np.testing.assert_array_equal(field.planes, expected.planes)
        np.testing.assert_array_equal(total, expected_total)


def test_several_threads_run_one_schedule_at_once():
    replayed = scheduled(bands)

    def result(function, seed):
        return function(Field(planes(seed), 1), planes(0), 0.2)[1]

    with ThreadPoolExecutor(4) as pool:
        for seed, total in enumerate(pool.map(result, [replayed] * 60, range(60))):
            np.testing.assert_array_equal(total, result(bands, seed))


@pytest.mark.parametrize("function", [bands, scheduled(bands)])
def test_an_inner_stage_and_its_outer_stage_are_both_timed(function):
    log = RunLog()
    with log.stage("all"):
        function(Field(planes(0), 1), planes(1), 0.2)
    assert list(log.timings) == ["all", "down"]
    assert min(log.timings.values()) > 0


@kernel
def allocate(_start, _stop, size):
    size[0] = np.ones(size[0], np.int64).sum() + 1


def test_a_kernel_that_runs_out_of_memory_stops_its_schedule():
    replayed, size = scheduled(lambda size: once(allocate, size)), np.array([5])
    replayed(size)
    assert size[0] == 6
    with pytest.raises(MemoryError):
        replayed(np.array([2**58]))


@pytest.mark.parametrize("seed", range(5))
def test_buffers_share_memory_only_at_different_times(seed):
    rng = np.random.default_rng(seed)
    firsts = rng.integers(0, 80, 60)
    buffers = {n: Lifetime(int(rng.integers(0, 900)), first, first + rng.integers(9)) for n, first in enumerate(firsts)}
    offsets, total = lay_out(buffers)
    used = np.zeros((90, total), int)
    for number, (size, first, last) in buffers.items():
        assert offsets[number] + size <= total
        used[first : last + 1, offsets[number] : offsets[number] + size] += 1
    assert used.max() == 1
    assert total < sum(buffer.size for buffer in buffers.values()) / 3


def test_the_function_runs_as_plain_python_if_numba_passes_arrays_in_another_layout(monkeypatch):
    monkeypatch.setattr(schedule, "_HEADER", 4)
    monkeypatch.setattr(schedule.Schedule, "run", None)
    results = [function(Field(planes(0), 1), planes(1), 0.2)[1] for function in (scheduled(bands), bands)]
    np.testing.assert_array_equal(*results)
