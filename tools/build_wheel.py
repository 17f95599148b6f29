"""Builds a wheel that carries its compiled kernels, into the folder given as the argument. `make wheel` runs it."""

from __future__ import annotations

import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from lnrreg._core.runtime.cache.cpu import PORTABLE_CPU
from lnrreg._core.runtime.cache.files import SHIPPED

ROOT = Path(__file__).resolve().parents[1]


def compile_into(tree: Path) -> None:
    """Compile the kernels of the package in `tree` for `PORTABLE_CPU`, and move them to the `SHIPPED` folders."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {"NUMBA_CPU_NAME": PORTABLE_CPU, "NUMBA_CPU_FEATURES": "", "PYTHONPATH": str(tree)}
    subprocess.run([sys.executable, "-Bm", "lnrreg", "compile"], cwd=tree, env=environment, check=True)
    for folder in list(tree.rglob("__pycache__")):
        (folder.parent / SHIPPED).mkdir()
        for kernel in folder.glob("*.nbc"):
            kernel.rename(folder.parent / SHIPPED / kernel.name)


def build(output: Path) -> None:
    """Build the wheel from a temporary copy of the sources, tag it with this platform, and copy it into `output`."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        sys.exit(f"Kernels for {PORTABLE_CPU} can be built only on such a processor; use `pip wheel .` here.")
    with tempfile.TemporaryDirectory() as name:
        tree = Path(name)
        shutil.copytree(ROOT / "lnrreg", tree / "lnrreg", ignore=shutil.ignore_patterns("__pycache__"))
        for file in ("pyproject.toml", "README.md", "LICENSE"):
            shutil.copy(ROOT / file, tree)
        compile_into(tree)
        subprocess.run([sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "."], cwd=tree, check=True)
        tag = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        subprocess.run(
            [sys.executable, "-m", "wheel", "tags", "--remove", "--platform-tag", tag, *tree.glob("*.whl")], check=True
        )
        output.mkdir(exist_ok=True)
        for wheel in tree.glob("*.whl"):
            shutil.copy(wheel, output)


if __name__ == "__main__":
    build(Path(sys.argv[1]))
