"""Tiny kernels, in a copy of the package that holds only what compiles them."""

import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching
from numba.core.caching import IndexDataCacheFile
from numba.core.cpu import CPUTargetOptions

import rocsurv
from rocsurv.engine.native import compiling

KERNEL = f"""
from {compiling.__name__} import kernel
from {{source}} import STEP

@kernel
def add(x):
    return x + STEP
"""


class Installation:
    def __init__(self, folder):
        self.folder = folder / "rocsurv"
        shutil.copytree(Path(rocsurv.__file__).parent, self.folder, ignore=shutil.ignore_patterns("__py*"))
        self.write("__init__", "")
        self.write("engine/deep/step", "STEP = 1")
        self.write("step", "STEP = 1")
        self.write("engine/inner", KERNEL.format(source="rocsurv.engine.deep.step"))
        self.write("outer", KERNEL.format(source="rocsurv.step"))
        self.write("above", KERNEL.format(source="rocsurv.engine.deep.step"))

    def write(self, module, text):
        path = self.folder / f"{module}.py"
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)

    def start(self, module="engine.inner"):
        """The kernel as a new process would import it."""
        for name in [name for name in sys.modules if name.partition(".")[0] == "rocsurv"]:
            del sys.modules[name]
        importlib.invalidate_caches()
        return importlib.import_module(f"rocsurv.{module}").add

    def run(self, module="engine.inner"):
        add = self.start(module)
        return add(10), "cached" if add.stats.cache_hits else "compiled"


@pytest.fixture
def installed(tmp_path, monkeypatch):
    real = {name: module for name, module in sys.modules.items() if name.partition(".")[0] == "rocsurv"}
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    monkeypatch.setitem(numba.core.event._registered, "numba:compile", [])  # the copies add listeners
    yield Installation(tmp_path)
    for name in [name for name in sys.modules if name.partition(".")[0] == "rocsurv"]:
        del sys.modules[name]
    sys.modules.update(real)


def fill_the_disk(*arguments):
    raise OSError(28, "No space left on device")


@pytest.mark.parametrize(
    ("module", "changed"),
    [("engine.inner", "engine/deep/step"), ("above", "engine/deep/step"), ("outer", "step")],
)
def test_a_change_in_another_file_compiles_the_kernel_again(installed, module, changed):
    assert installed.run(module) == (11, "compiled")
    assert installed.run(module) == (11, "cached")
    installed.write(changed, "STEP = 2")
    assert installed.run(module) == (12, "compiled")
    assert installed.run(module) == (12, "cached")


def test_a_change_above_the_engine_keeps_its_kernels(installed):
    installed.run()
    installed.write("step", "STEP = 2")
    assert installed.run() == (11, "cached")


def test_a_process_that_outlives_an_upgrade_does_not_pass_its_engine_on(installed):
    old = installed.start()
    installed.write("engine/deep/step", "STEP = 2")
    assert old(10) == 11
    assert installed.run() == (12, "compiled")


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda old: b"", lambda old: old[: len(old) // 2], lambda old: old[:-99] + bytes(9) + old[-90:]],
    ids=["empty", "cut", "overwritten"],
)
def test_a_damaged_file_is_replaced(installed, suffix, damage):
    installed.run()
    (path,) = installed.folder.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert installed.run() == (11, "compiled")
    assert installed.run() == (11, "cached")


def test_a_full_disk_neither_stops_a_run_nor_revives_an_old_engine(installed, monkeypatch):
    installed.run()
    installed.write("engine/deep/step", "STEP = 2")
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", fill_the_disk)
        assert installed.run() == (12, "compiled")
    assert installed.run() == (12, "compiled")


def test_without_the_compiler_a_fit_is_refused():
    code = "import rocsurv; rocsurv.rocTree('Surv(Time, death) ~ z1', rocsurv.simu(50, 0, 1.1, seed=1), 'id')"
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        cwd=Path(rocsurv.__file__).parent.parent,
        capture_output=True,
        text=True,
    )
    assert "RocsurvError: rocsurv's loops run only when compiled" in done.stderr


def with_another_name_for_the_files(patch):
    """Numba would then keep the loop in files of its own, which overlook a change in another module."""

    class Later(caching.FunctionCache):
        def __init__(self, function):
            super().__init__(function)
            self.files = self.__dict__.pop("_cache_file")

    patch.setattr(caching, "FunctionCache", Later)


LATER_NUMBAS = {
    "module moved": lambda patch: patch.setitem(sys.modules, "numba.core.caching", None),
    "class renamed": lambda patch: patch.delattr(caching, "IndexDataCacheFile"),
    "new arguments": lambda patch: patch.setattr(caching.FunctionCache, "__init__", lambda self, a, b: None),
    "loading changed": lambda patch: patch.setattr(caching.FunctionCache, "load_overload", lambda self: 0),
    "saving changed": lambda patch: patch.setattr(IndexDataCacheFile, "save", lambda self: None),
    "attribute renamed": with_another_name_for_the_files,
}


@pytest.mark.parametrize("change", LATER_NUMBAS.values(), ids=LATER_NUMBAS)
def test_a_numba_whose_cache_has_changed_runs_without_it(installed, monkeypatch, change):
    change(monkeypatch)
    assert installed.run() == (11, "compiled")
    assert installed.run() == (11, "compiled")


@pytest.mark.parametrize("module", ["numba.core.event", "numba.core.cpu"])
def test_a_numba_without_other_private_modules_runs(installed, monkeypatch, module):
    numba.njit(lambda: 0)  # Numba's own code must have found the module before it goes
    with monkeypatch.context() as patch:
        patch.delattr(module)
        patch.setitem(sys.modules, module, None)
        add = installed.start()
    assert add(10) == 11


def test_a_private_option_that_numba_has_dropped_is_left_out(installed, monkeypatch):
    assert installed.start().targetoptions["no_cfunc_wrapper"]
    monkeypatch.delattr(CPUTargetOptions.__base__, "no_cfunc_wrapper")
    assert installed.run() == (11, "compiled")
