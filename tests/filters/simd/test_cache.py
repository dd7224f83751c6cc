"""A kernel is loaded from the disk until anything that was compiled into it changes."""

import ast
import importlib
import inspect
import pkgutil
import runpy
import sys
import textwrap

import numba
import numpy as np
import pytest
from numba.core import caching

from stillscene import filters
from stillscene.filters.simd import cache
from stillscene.filters.simd.compiler import kernel

IMPORTS = "from typing import NamedTuple\nfrom stillscene.filters.simd.compiler import by_class, kernel, routine\n"
SOURCES = {
    "far_away": "BASE = 1",
    "part": """
        from far_away import BASE
        DOUBLED = 2 * BASE
        class Pair(NamedTuple):
            first: int
            second: int
        PAIR = Pair(100, 200)
        choose = by_class()
        @choose.of(Pair)
        def _(pair): return pair.first
        @routine
        def part(pair, more=1000): return 10 + DOUBLED + choose(pair) + more
        """,
    "whole": """
        from part import PAIR, part
        @kernel
        def whole(pair): return part(pair)
        """,
}


@pytest.fixture
def run_sources(tmp_path, monkeypatch):
    """A function that imports ``SOURCES`` afresh with one replacement, and returns the result and the cache hits."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in SOURCES:
            sys.modules.pop(name, None)

    def run(old="", new=""):
        forget()
        for name, source in SOURCES.items():
            path, text = tmp_path / f"{name}.py", IMPORTS + textwrap.dedent(source.replace(old, new))
            if not path.exists() or path.read_text() != text:
                path.write_text(text)
        importlib.invalidate_caches()
        module = importlib.import_module("whole")
        assert module.whole.targetoptions["nogil"]
        return module.whole(module.PAIR), len(module.whole.stats.cache_hits)

    yield run
    forget()


@pytest.mark.parametrize(
    ("old", "new", "result"),
    [
        pytest.param("return 10", "return 20", 1122, id="a routine"),
        pytest.param("BASE = 1", "BASE = 2", 1114, id="a constant that is computed from another module's"),
        pytest.param("more=1000", "more=2000", 2112, id="a default"),
        pytest.param("pair.first", "pair.second", 1212, id="a body for one class"),
        pytest.param("first: int\n            second: int", "second: int\n            first: int", 1212, id="fields"),
        pytest.param("Pair", "Couple", 1112, id="the name of a class"),
    ],
)
def test_the_cache_is_used_until_something_in_another_file_changes(run_sources, old, new, result):
    assert run_sources() == (1112, 0)
    assert run_sources() == (1112, 1)
    assert run_sources(old, new) == (result, 0)


def test_a_cached_kernel_whose_classes_are_gone_is_compiled_again(run_sources, monkeypatch):
    monkeypatch.setattr(cache, "cache_key", lambda *_: "the same")
    run_sources()
    assert run_sources("Pair", "Couple") == (1112, 0)


def test_a_constant_that_is_reached_through_its_module_is_refused(run_sources):
    with pytest.raises(TypeError, match="import constants and routines by name"):
        run_sources("DOUBLED = 2 * BASE", "import far_away as DOUBLED")


def all_kernels():
    """Return every function in the filters that numba compiles and Python can call."""
    modules = [
        importlib.import_module(each.name) for each in pkgutil.walk_packages(filters.__path__, "stillscene.filters.")
    ]
    compiled = {value for module in modules for value in vars(module).values() if is_compiled(value)}
    kernels = [each for each in compiled if not each.targetoptions.get("no_cpython_wrapper")]
    return {f"{each.__module__.removeprefix('stillscene.filters.')}.{each.__name__}": each for each in kernels}


def is_compiled(value):
    return isinstance(value, numba.core.dispatcher.Dispatcher)


def globals_of(function):
    """Return the globals that a function's body names, going by its source. The key goes by its bytecode."""
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    names = {node.id for line in definition.body for node in ast.walk(line) if isinstance(node, ast.Name)}
    return sorted(names.intersection(function.__globals__).difference(function.__code__.co_varnames))


def functions_in(function, found):
    """Add a function to ``found``, with all compiled code that it calls, and return that."""
    if function not in found:
        found.append(function)
        for value in map(function.__globals__.get, globals_of(function)):
            for called in [value.py_func] if is_compiled(value) else dict(getattr(value, "bodies", ())).values():
                functions_in(called, found)
    return found


def changed(constant):
    """Return a constant with its last number changed."""
    if isinstance(constant, tuple):
        return *constant[:-1], changed(constant[-1])
    return not constant if isinstance(constant, bool) else constant + 1


KERNELS = all_kernels()


def test_the_kernels_are_found():
    assert {"core.holes._fill", "nl_bayes.cells._filter_cells"} <= set(KERNELS)


@pytest.mark.parametrize("name", sorted(KERNELS))
def test_each_kernel_s_key_covers_its_routines_and_constants(name):
    compiled = KERNELS[name]
    assert isinstance(compiled._cache, cache._KernelCache)
    key = cache.cache_key(compiled, ())
    for function in functions_in(compiled.py_func, []):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(function, "__code__", function.__code__.replace(co_code=(lambda: None).__code__.co_code))
            assert cache.cache_key(compiled, ()) != key, function
        for constant in globals_of(function):
            value = function.__globals__[constant]
            if isinstance(value, int | float | tuple | np.ndarray | np.generic):
                with pytest.MonkeyPatch.context() as patch:
                    patch.setitem(function.__globals__, constant, changed(value))
                    assert cache.cache_key(compiled, ()) != key, (function, constant)
    assert cache.cache_key(compiled, ()) == key


@pytest.mark.parametrize(
    "alter",
    [
        lambda patch: [patch.delattr(each, "cache_path") for each in (caching.Cache, caching._Cache)],
        lambda patch: patch.setattr(caching.Cache, "load_overload", lambda self, key, flags, context: None),
        lambda patch: patch.setattr(caching.Cache, "save_overload", None),
        lambda patch: patch.setattr(numba.core.dispatcher, "NullCache", object),
    ],
)
def test_a_numba_whose_cache_differs_is_named(monkeypatch, alter):
    alter(monkeypatch)
    with pytest.raises(ImportError, match=f"cannot cache its kernels with numba {numba.__version__}"):
        kernel(lambda: 1)


def test_a_numba_without_that_cache_is_named(monkeypatch):
    monkeypatch.delattr(caching, "FunctionCache")
    with pytest.raises(ImportError, match="cannot cache its kernels with numba"):
        runpy.run_path(cache.__file__)
