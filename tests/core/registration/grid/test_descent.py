"""These tests compare the grid's descent as a schedule with the same code run launch by launch."""

from contextvars import ContextVar

import numpy as np
import pytest
from helpers import bracket, remap, shoot, subject_scene, texture

import lnrreg
from lnrreg._core.runtime import threads
from lnrreg._core.runtime.arena import ARENA
from lnrreg._core.runtime.schedules import schedule
from lnrreg.evaluation import datasets


def pair(seed):
    (reference, _), (source, _) = (subject_scene((301, 403), (x, 150), 45) for x in (120, 132 + seed))
    return shoot(remap(reference, np.array([3.5, seed], "f4")), -2 - seed), shoot(source, 0.5, 1)


@pytest.fixture
def schedules(monkeypatch):
    """Return a list that collects the schedules that run."""
    seen, run = [], schedule.Schedule.run
    monkeypatch.setattr(schedule.Schedule, "run", lambda self, inputs: seen.append(self) or run(self, inputs))
    return seen


@pytest.mark.parametrize("preset", ["balanced", "quality"])
def test_a_replay_depends_on_nothing_but_its_own_inputs(preset, schedules, monkeypatch):
    params = lnrreg.PRESETS[preset].replace(working_megapixels=0.03)

    def results(seed):
        found = lnrreg.register(*pair(seed), preset=params)
        return found.flow, found.matches.source, lnrreg.fuse(pair(seed), preset=params, reference=0).image

    results(0)
    constants = [(array, array.copy()) for one in schedules for array in one.constants]
    monkeypatch.setattr(
        ARENA,
        "empty",
        lambda shape, dtype: np.full((*shape, np.dtype(dtype).itemsize), 255, "u1").view(dtype)[..., 0].copy(),
    )
    replayed = results(3)
    assert constants
    for array, copy in constants:
        np.testing.assert_array_equal(array, copy)
    schedules.clear()
    monkeypatch.setattr(schedule, "RECORDING", ContextVar("recording", default=True))  # as if inside another
    for ours, expected in zip(replayed, results(3), strict=True):
        np.testing.assert_array_equal(ours, expected)
    assert not schedules


def test_a_registration_is_one_schedule_and_three_launches(schedules, monkeypatch):
    frames, launched, run = bracket(texture((900, 1200)), np.array([4, 2], "f4")), [], threads.ThreadPool.run
    monkeypatch.setattr(threads.ThreadPool, "run", lambda self, *job: launched.append(job[0]) or run(self, *job))
    with threads.thread_limit(2):
        lnrreg.register(*frames)
    assert len(schedules) == 1
    assert [kernel.__name__ for kernel in launched] == ["_shrink_rows", "_shrink_rows", "_enlarge_rows"]


@pytest.mark.parametrize("seed", range(3))
def test_a_large_camera_shake_between_dark_frames_is_followed(seed):
    spec = {"layout": "static", "megapixels": 0.3, "scenes": 1, "shake": 8, "exposures": [[6, 4]], "noise": 2}
    scene = next(datasets.scenes(spec, seed))
    assert np.nanmedian(np.linalg.norm(lnrreg.register(*scene.pair).flow - scene.flow, axis=2)) < 1.5
