"""Tests `tools/check_gpu.py`, with the CPU in the place of the device."""

import dataclasses
import functools
import runpy
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT

import lnrreg
from lnrreg.cuda import has_real_device


@pytest.fixture
def main():
    return runpy.run_path(str(ROOT / "tools/check_gpu.py"))["main"]


@pytest.mark.skipif(has_real_device(), reason="there is a GPU")
def test_a_missing_gpu_is_reported_as_an_error(main, capsys):
    assert main([]) == 1
    assert capsys.readouterr().err.startswith("Error: the cuda back end found no NVIDIA GPU")


@pytest.mark.parametrize(("error", "status", "outcome"), [(1, 0, "agrees"), (2, 1, "DISAGREES")])
def test_the_check_fails_only_if_pictures_differ_by_more_than_one_level(
    main, error, status, outcome, monkeypatch, capsys
):
    def on_cpu(function, *arguments, backend, **options):
        result = function(*arguments, **options)
        if backend == "cuda" and isinstance(result, lnrreg.Fusion):
            return dataclasses.replace(result, image=np.maximum(result.image, error) - error)
        return result

    for name in ("register", "fuse"):
        monkeypatch.setattr(lnrreg, name, functools.partial(on_cpu, getattr(lnrreg, name)))
    main.__globals__["open_device"] = lambda: SimpleNamespace(context=SimpleNamespace(name="no GPU"))
    main.__globals__["ProcessPoolExecutor"] = lambda *_: ThreadPoolExecutor(1)
    assert main(["--megapixels", "0.1", "--presets", "balanced", "--rounds", "1"]) == status
    assert capsys.readouterr().out.endswith(f"The GPU {outcome} with the CPU.\n")
