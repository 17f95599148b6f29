"""Tests what only the fake driver can observe: the compiled code, the calls of the driver, and its memory.

`test_executed` runs this module after `agreement`, in a process that has the fake driver installed.
"""

import collections
import gc
import re
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from calls import SHRUNK, every_kernel, frames_of
from fake_plugin import DRIVER
from helpers import bracket, texture
from ptx.program import KernelFault, Program

import lnrreg
from lnrreg._core.imaging.filters.blur import blur
from lnrreg._core.imaging.pointwise import BODIES
from lnrreg.cuda import open_device
from lnrreg.cuda.compiler.build import assemble
from lnrreg.cuda.context import current_context
from lnrreg.cuda.library import cuda

PAIR = bracket(texture((60, 70)), np.array([1, 0], "f4"))


def calls_during(call):
    before = DRIVER.calls.copy()
    call()
    return DRIVER.calls - before


def test_every_kernel_has_been_executed():
    assert {kernel.source.__name__ for kernel in every_kernel() ^ DRIVER.launched} == set()


@pytest.mark.parametrize("capability", [(7, 5), (9, 0)])
def test_no_kernel_spills_registers(capability):
    assert DRIVER.built
    for kernel, _, binary in DRIVER.built:
        report = assemble(binary.ptx, capability, "-Xptxas=-v", "-no-cache")[1]
        assert set(re.findall(r"(\d+) bytes spill", report)) == {"0"}, kernel.source.__name__


def test_only_kernels_on_the_grid_use_float64_or_divide_in_64_bits():
    coarse = r"grid\.|imaging\.tone|resample_pixel"
    for kernel, _, binary in DRIVER.built:
        if not re.search(coarse, name := f"{kernel.source.__module__}.{kernel.source.__name__}"):
            assert not re.search(r"\.f64|(div|rem)\.[su]64", binary.ptx), name
    assert sum(kernel.source in BODIES.values() for kernel, *_ in DRIVER.built) > 40


def test_no_kernel_has_a_barrier_that_the_optimizer_must_not_copy():
    assert DRIVER.built
    assert [kernel.source.__name__ for kernel, _, binary in DRIVER.built if "bar.sync" in binary.ptx] == []


def test_one_of_our_kernels_fails_without_its_barrier():
    gpu = open_device()
    blur(gpu.upload(np.ones((1, 9, 40), "f4")))
    function, *launch = DRIVER.queue.pop().args
    kernel, kinds, binary, _ = DRIVER.functions[function]
    DRIVER.functions.append((kernel, kinds, binary, Program(binary.ptx.replace("barrier.sync", "// "))))
    with pytest.raises(KernelFault, match=r"blur_tile: (data race|read of unset)"):
        DRIVER.execute(len(DRIVER.functions) - 1, *launch)


def test_the_result_does_not_depend_on_the_order_of_the_threads(monkeypatch):
    def fused():
        return lnrreg.fuse(frames_of("u1")[:2], preset=lnrreg.Params(**SHRUNK), reference=0, backend="cuda").image

    forwards = fused()
    monkeypatch.setattr(DRIVER, "backwards", True)
    np.testing.assert_array_equal(fused(), forwards)


def test_a_second_fusion_allocates_nothing_and_seldom_waits():
    def fuse():
        lnrreg.fuse(frames_of("u1"), preset=lnrreg.Params(**SHRUNK), backend="cuda")

    fuse()
    gc.collect()
    calls = calls_during(fuse)
    assert calls["cuMemAlloc"] == calls["cuMemHostAlloc"] == calls["downloads to pageable memory"] == 0
    assert 0 < calls["cuStreamSynchronize"] <= 12
    assert 3 < calls["cuMemcpyHtoDAsync"] <= 12
    assert calls["cuEventCreate"] == calls["cuEventDestroy"] > 0


def test_frames_on_the_device_never_reach_the_host(monkeypatch):
    frames, sizes, copy = [cuda.to_device(frame) for frame in frames_of("f4")[:2]], collections.Counter(), DRIVER.copy
    monkeypatch.setattr(
        DRIVER, "copy", lambda *where, to_host: sizes.update([where[2] * to_host]) or copy(*where, to_host=to_host)
    )
    lnrreg.fuse(frames, preset=lnrreg.Params(**SHRUNK), reference=0, backend="cuda")
    assert 0 < max(sizes) < frames[0].nbytes / 2


def test_the_stream_of_an_array_is_waited_for_and_another_gpu_is_named():
    described = (frame := cuda.to_device(PAIR[0])).__cuda_array_interface__

    def warp(**changes):
        source = SimpleNamespace(__cuda_array_interface__=described | changes)
        return calls_during(lambda: lnrreg.warp(source, np.zeros((*frame.shape[:2], 2)), backend="cuda"))

    assert warp(stream=2)["cuStreamSynchronize"] == warp(stream=None)["cuStreamSynchronize"] + 1
    with pytest.raises(lnrreg.InputError, match="the source is on GPU 1, but GPU 0 is the current one"):
        warp(data=(256, False))


def test_a_result_can_be_read_on_a_thread_without_a_context():
    result, read = lnrreg.register(*PAIR, backend="cuda"), []
    (thread := threading.Thread(target=lambda: read.append(result.confidence))).start()
    thread.join()
    np.testing.assert_allclose(read[0], lnrreg.register(*PAIR).confidence, atol=0.01)


def test_running_out_of_memory_is_one_clear_error_and_the_next_call_works(monkeypatch):
    pool, expected = current_context().memory, lnrreg.register(*PAIR, backend="cuda").flow
    gc.collect()
    monkeypatch.setattr(DRIVER, "capacity", DRIVER.allocated - pool.held + pool.in_use + 2_000_000)
    with pytest.raises(lnrreg.BackendError, match="the GPU ran out of memory") as caught:
        lnrreg.fuse([texture((500, 600))] * 2, backend="cuda")
    assert caught.value.__context__ is None
    del caught
    gc.collect()
    np.testing.assert_array_equal(lnrreg.register(*PAIR, backend="cuda").flow, expected)


def test_memory_that_calls_no_longer_use_goes_back_to_the_driver():
    open_device().empty((1 << 26,), "u1")
    assert DRIVER.allocated > 1 << 26
    for _ in range(20):
        open_device()
    assert DRIVER.allocated < 1 << 26


def test_an_array_that_32_bits_cannot_index_is_refused():
    with pytest.raises(lnrreg.BackendError, match="too large"):
        open_device().empty((30_000, 30_000, 3), "u1")


@pytest.mark.parametrize("command", ["fuse -o {}.tif", "align --diagnostics -o {}"])
def test_the_commands_write_what_they_do_on_the_cpu(command, files, run):
    def pictures(backend):
        run(*command.format(backend).split(), *files, "--backend", backend)
        written = sorted(Path().glob(f"{backend}*.tif"))
        return np.array([tifffile.imread(path) for path in written], int)

    assert np.quantile(abs(pictures("cuda") - pictures("cpu")), 0.999) <= 1
