"""Runs the compiled kernels behind the fake driver, which needs a process of its own."""

from pathlib import Path

from fake_driver import run_python


def test_the_executed_kernels_agree_with_the_cpu_and_the_host_does_little():
    modules = [str(Path(__file__).with_name(name)) for name in ("agreement.py", "on_fake_driver.py")]
    arguments = ["-q", "--tb=short", "-W", "error::UserWarning", "-p", "fake_plugin", *modules]
    assert " passed" in run_python(f"import pytest; raise SystemExit(pytest.main({arguments}))")
