"""The cache of the compiled loops holds no old code, and its failures stop nothing."""

import errno
import importlib
import os
import runpy
import subprocess
import sys

import numba
import pytest
from numba.core import caching, cgutils

import krigeflow.field.solvers
from krigeflow.field.solvers import plain_tile, tile

PARTS = """
import numpy as np
from krigeflow.support.compiled import compiled

SCALE, OFFSET, TABLE, HIDDEN = 2, 10, np.full(2000, 100), 1000

@compiled
def inner(x, extra=0):
    return x * HIDDEN + extra
"""
LOOP = """
import loop_parts
from loop_parts import SCALE, TABLE, compiled, inner

@compiled
def loop(x):
    return SCALE * x + loop_parts.OFFSET + TABLE[1000] + inner(x)
"""


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Imports the loop anew over the given parts, and gives its value at 1 and its cache hits."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "loop_itself.py").write_text(LOOP)

    def call(parts=PARTS):
        (tmp_path / "loop_parts.py").write_text(parts)
        importlib.invalidate_caches()
        loop = importlib.import_module("loop_itself").loop
        value = loop(1)
        del sys.modules["loop_itself"], sys.modules["loop_parts"]
        return value, sum(loop.stats.cache_hits.values())

    return call


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("= 2,", "= 3,", 1113),
        (" 10,", " 20,", 1122),
        ("np.full(2000, 100)", "np.where(np.arange(2000) == 1000, 200, 100)", 1212),
        (" 1000\n", " 2000\n", 2112),
        ("x * HIDDEN", "x - HIDDEN", -887),
        ("extra=0", "extra=5", 1117),
    ],
    ids=["constant", "attribute", "array", "callee's constant", "callee's code", "default"],
)
def test_a_change_in_another_file_is_compiled(call, old, new, expected):
    assert [call(), call()] == [(1112, 0), (1112, 1)]
    assert call(PARTS.replace(old, new)) == (expected, 0)


@pytest.mark.parametrize("step", ["_save_index", "_save_data"])
def test_a_full_disk_costs_only_the_compiling_and_revives_no_old_code(call, monkeypatch, step):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    call()
    monkeypatch.setattr(caching.IndexDataCacheFile, step, full)
    assert [call(PARTS.replace("= 2,", "= 3,")) for _ in range(2)] == [(1113, 0)] * 2


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_written_again(call, tmp_path, suffix):
    call()
    for file in tmp_path.rglob(f"*.{suffix}"):
        file.write_bytes(file.read_bytes()[:20])
    assert [call(), call()] == [(1112, 0), (1112, 1)]


def test_each_of_the_solvers_loops_has_the_same_key_in_a_new_process():
    code = (
        "import numba; from krigeflow.field.solvers import loops, ordering; "
        "print([each._cache._files._cache_file._index_name for module in (loops, ordering) "
        "for each in vars(module).values() if numba.extending.is_jitted(each)])"
    )
    first, second = (subprocess.check_output([sys.executable, "-c", code]) for _ in range(2))
    assert b"tile.tiles-" in first
    assert first == second


def chosen_product():
    return runpy.run_path(f"{krigeflow.field.solvers.__path__[0]}/working_tile.py")["tiles"]


def test_this_numba_compiles_the_fast_product():
    assert chosen_product() is tile.tiles


def test_a_numba_that_cannot_compile_the_fast_product_gets_the_plain_one(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.delitem(sys.modules, tile.__name__)
    monkeypatch.delattr(cgutils, "get_or_insert_function")
    with pytest.warns(RuntimeWarning, match="get_or_insert_function"):
        assert chosen_product() is plain_tile.tiles


def test_a_wrong_fast_product_gives_way_to_the_plain_one(monkeypatch):
    monkeypatch.setattr(tile, "tiles", lambda *_: None)
    with pytest.warns(RuntimeWarning, match="its product is wrong"):
        assert chosen_product() is plain_tile.tiles
