"""Tests that each reason why the CUDA back end cannot run gives an error of one clear line."""

import importlib.metadata
import sys
from types import SimpleNamespace

import pytest
from fake_driver import run_python
from helpers import texture

import lnrreg
from lnrreg.cuda import has_real_device

FRAME = texture((40, 40))


@pytest.fixture
def not_yet_imported(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("lnrreg.cuda.")]:
        monkeypatch.delitem(sys.modules, name)


@pytest.mark.skipif(has_real_device(), reason="there is a GPU")
def test_a_missing_gpu_is_a_backend_error():
    with pytest.raises(lnrreg.BackendError, match="found no NVIDIA GPU"):
        lnrreg.fuse([FRAME] * 2, backend="cuda")


@pytest.mark.usefixtures("not_yet_imported")
def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba_cuda", None)
    with pytest.raises(lnrreg.BackendError, match=r"lnrreg\[cuda\].*cuda13"):
        lnrreg.register(FRAME, FRAME, backend="cuda")


@pytest.mark.usefixtures("not_yet_imported")
@pytest.mark.parametrize("version", ["0.3.0", "0.29.1", "0.31.0"])
def test_an_unsupported_version_of_numba_cuda_is_refused(version, monkeypatch):
    monkeypatch.setattr(importlib.metadata, "version", lambda _: version)
    with pytest.raises(lnrreg.BackendError, match=rf"needs numba-cuda 0\.30, not {version}: pip install"):
        lnrreg.register(FRAME, FRAME, backend="cuda")


def test_a_gpu_below_compute_capability_7_is_refused():
    code = """
import lnrreg.cuda, fake_driver, pytest
fake_driver.FakeDriver((6, 1)).install()
print(pytest.raises(lnrreg.BackendError, lnrreg.cuda.open_device).value)
"""
    assert run_python(code) == "the cuda back end needs compute capability 7.0, which the fake driver lacks\n"


def test_an_array_on_a_gpu_is_not_read_by_the_cpu_back_end():
    with pytest.raises(lnrreg.InputError, match="frame 1 is on a GPU; pass backend='cuda'"):
        lnrreg.fuse([FRAME, SimpleNamespace(__cuda_array_interface__={})])


def test_a_tensor_that_refuses_to_be_shared_is_named():
    class Tensor:
        @property
        def __cuda_array_interface__(self):
            raise RuntimeError("it requires a gradient")

    with pytest.raises(lnrreg.InputError, match="the source cannot be read: it requires a gradient"):
        lnrreg.register(FRAME, Tensor())
