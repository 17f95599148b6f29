"""Tests where compiled kernels are kept, which are loaded, and the fallbacks for a Numba whose internals differ."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from llvmlite import binding

import lnrreg
from lnrreg._core.runtime.cache.cpu import PORTABLE_CPU, _runs_portable_code
from lnrreg._core.runtime.cache.files import SHIPPED

IMPORT = "from lnrreg._core.runtime.jit import inline, kernel\n"
OUTER = """
import numpy
from lnrreg._core.imaging.pointwise import PerPixel
from lnrreg._core.runtime.threads import thread_limit
from ..far import middle

@PerPixel
def fill(y, x, out):
    out[y, x] += middle.step()

def run():
    with thread_limit(3):
        fill((9, 2), out := numpy.zeros((9, 2)), cost=10**6)
    print(*numpy.unique(out), "loaded" if fill.rows.stats.cache_hits else "compiled")
"""


@pytest.fixture
def run():
    for folder in ("near", "far"):
        Path("stage", folder).mkdir(parents=True)
    Path("stage/near/outer.py").write_text(OUTER)
    Path("stage/far/middle.py").write_text("from ..inner import (\n    step,\n)")

    def run(value=1, before="", **settings):
        Path("stage/inner.py").write_text(f"{IMPORT}@inline\ndef step(): return {value}")
        environment = {name: text for name, text in os.environ.items() if not name.startswith("NUMBA_")}
        environment |= dict.fromkeys(["XDG_CACHE_HOME", "LOCALAPPDATA"], str(Path("home").absolute())) | settings
        command = [sys.executable, "-Bc", f"import numba, sys\n{before}\nfrom stage.near.outer import run; run()"]
        done = subprocess.run(command, env=environment, text=True, capture_output=True)
        assert done.returncode == 0, done.stderr
        return (done.stdout + done.stderr).strip()

    return run


def block(*folders):
    for folder in folders:
        Path(folder).write_text("")  # Unlike permissions, a file in the folder's place stops root too.


@pytest.mark.parametrize("blocked", [[], ["stage/near/__pycache__"]])
def test_a_cached_kernel_is_reused_until_a_helper_in_another_folder_changes(run, blocked):
    block(*blocked)
    assert [run(1), run(1), run(2)] == ["1.0 compiled", "1.0 loaded", "2.0 compiled"]


@pytest.mark.parametrize("place", [0, 0.1, 0.5, 0.99])
def test_a_damaged_kernel_is_compiled_again_and_replaced(run, place):
    run()
    (kernel,) = Path("stage/near/__pycache__").glob("*.nbc")
    with kernel.open("rb+") as file:
        file.seek(int(place * kernel.stat().st_size))
        file.write(bytes(4096))
    assert [run(), run()] == ["1.0 compiled", "1.0 loaded"]


def test_a_read_only_cache_folder_is_still_read(run):
    refuse = "def refuse(event, given):\n if event == 'open' and given[2] & 3: raise PermissionError\n"
    run()
    assert run(before=refuse + "sys.addaudithook(refuse)") == run(NUMBA_CACHE_DIR="elsewhere") == "1.0 loaded"


def test_there_is_one_warning_if_no_cache_folder_can_be_written(run):
    block("stage/near/__pycache__", "home")
    result, warning = run().splitlines()
    assert (result, "set NUMBA_CACHE_DIR" in warning) == ("1.0 compiled", True)


@pytest.mark.skipif(not _runs_portable_code(binding.get_host_cpu_features().flatten()), reason="no x86-64-v3")
def test_a_shipped_kernel_is_loaded_wherever_it_is_installed_but_only_if_it_fits(run, monkeypatch):
    run(NUMBA_CPU_NAME=PORTABLE_CPU, NUMBA_CPU_FEATURES="")
    Path("stage/near/__pycache__").rename(f"stage/near/{SHIPPED}")
    shutil.move("stage", "installed/stage")
    monkeypatch.chdir("installed")
    assert run() == "1.0 loaded"
    assert run(NUMBA_ENABLE_AVX="0") == run(before="numba.__version__ += '.post1'") == "1.0 compiled"


# These changes break only our use of Numba, which has bound what it needs by the time that they run.
@pytest.mark.parametrize(
    ("change", "part"),
    [
        ("del numba.core.caching.FunctionCache", "cache"),
        ("del numba.core.caching.Cache._save_overload, numba.core.caching.Cache._load_overload", "cache"),
        (
            "c = numba.core.ccallback.CFunc; c.__init__ = lambda s, f, g, i=c.__init__, **k: i(s, f, g, **k)",
            "C callbacks",
        ),
        ("del numba.core.compiler.CompilerBase", "compiler"),
        (
            "import lnrreg._core.runtime.compiler.prologue as p; p._PrologueLowering.lowering_class = p.Lower",
            "compiler",
        ),
        ("import lnrreg._core.runtime.compiler.prologue as p; p._START = 1", "compiler"),
        ("numba.core.cpu.CPUTargetOptions = object", "options"),
    ],
)
def test_changed_numba_internals_give_the_same_result_and_one_warning(run, change, part):
    # Run a copy of the package, so that what is compiled here is neither found in the real cache nor left there.
    shutil.copytree(Path(lnrreg.__file__).parent, "lnrreg", ignore=shutil.ignore_patterns("*.nbc"))
    ready = "import numba.core.ccallback, numba.core.caching; numba.njit(lambda: 0)()\n"
    result, *warnings = run(before=ready + change).splitlines()
    assert result == "1.0 compiled"
    assert sum(f"'s {part}. Results are the same" in warning for warning in warnings) == 1


def test_a_kernel_that_calls_numpy_runs_and_raises_when_loaded_without_numbas_implementations():
    Path("stage").mkdir()
    Path("stage/middle.py").write_text(
        f"import numpy\n{IMPORT}@kernel\ndef middle(n): return numpy.median(numpy.sqrt(numpy.ones(n) * 4))"
    )
    code = (
        "import sys; from stage.middle import middle\n"
        "try: middle(-1)\n"
        "except ValueError as error: print(error, middle(3), 'numba.np.arraymath' in sys.modules)"
    )
    compiled, loaded = (subprocess.check_output([sys.executable, "-Bc", code], text=True).strip() for _ in range(2))
    assert compiled == "negative dimensions not allowed 2.0 True"
    assert loaded == "negative dimensions not allowed 2.0 False"
