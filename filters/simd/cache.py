"""The disk cache of kernels, whose key covers everything that is compiled into a kernel.

numba watches only a kernel's own file. It would load a stale kernel after a change to a routine, a constant or the
fields of a named tuple in another file.
"""

import dis
import inspect
from collections.abc import Iterator
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import CodeType
from typing import Any, cast

import numba
import numpy as np
from filelock import FileLock

_UNSUPPORTED = (
    f"Stillscene cannot cache its kernels with numba {numba.__version__}, whose internals differ from those it uses. "
    "Reinstall Stillscene with its dependencies, to get a supported version of numba"
)
try:
    from numba.core.caching import FunctionCache, NullCache
    from numba.core.codegen import get_host_cpu_features as get_host_cpu_features
except ImportError as error:
    raise ImportError(_UNSUPPORTED) from error

_FIXED_PACKAGES = ("math", "numpy", "numba", "stillscene.filters.simd")  # their functions are keyed by name


def cache_on_disk(dispatcher: Any) -> None:
    """Make a numba dispatcher load its machine code from the disk, or else compile and save it."""
    if not _has_known_internals(dispatcher):
        raise ImportError(_UNSUPPORTED)
    dispatcher._cache = _KernelCache(dispatcher)
    folder, load_or_compile = Path(dispatcher._cache.cache_path), dispatcher.compile

    def compile_under_lock(signature: Any) -> Any:
        # One worker compiles while the others wait and then load. Two that saved at once could mix their files.
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / f"{dispatcher.__module__}.{dispatcher.__name__}.lock"):
            return load_or_compile(signature)

    dispatcher.compile = compile_under_lock


def _has_known_internals(dispatcher: Any) -> bool:
    """Tell whether numba has the private parts that this module replaces and calls."""
    methods = [getattr(FunctionCache, name, None) for name in ("load_overload", "save_overload")]
    return (
        isinstance(getattr(dispatcher, "_cache", None), NullCache)
        and hasattr(dispatcher, "compile")
        and hasattr(FunctionCache, "cache_path")
        and all(method and list(inspect.signature(method).parameters)[1:-1] == ["sig"] for method in methods)
    )


class _KernelCache(FunctionCache):
    """numba's cache, with ``cache_key`` in place of the signature. numba adds its version and the processor."""

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self.dispatcher = dispatcher

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        key = cache_key(self.dispatcher, sig)
        try:
            return super().load_overload(key, target_context)
        except (AttributeError, ImportError):  # an earlier release's files name a class that has since been moved
            self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        super().save_overload(cache_key(self.dispatcher, sig), data)


def cache_key(kernel: Any, signature: Any) -> str:
    """Return a digest of a kernel, all that it uses, the numba types of its arguments, and the sources of ``simd/``.

    Constants count by value, so it does not matter in which module they are defined or computed.
    """
    return sha256(repr([_simd_digest(), *_describe((kernel, signature), set())]).encode()).hexdigest()


@cache
def _simd_digest() -> str:
    return sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))).hexdigest()


def _describe(value: Any, seen: set[Any]) -> Iterator[Any]:
    """Yield plain data that determine what numba compiles for ``value``. ``seen`` holds the functions done so far."""
    if isinstance(value, tuple | list):
        yield len(value), getattr(value, "_fields", None)
        for each in value:
            yield from _describe(each, seen)
    elif isinstance(value, numba.types.BaseTuple):
        yield from _describe([getattr(value, "instance_class", None), *cast(Any, value)], seen)
    elif isinstance(value, type):
        yield value.__module__, value.__qualname__, getattr(value, "_fields", None)
    elif isinstance(value, np.ndarray | np.generic):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, int | float | complex | str | numba.types.Type | None):
        yield repr(value)
    elif hasattr(value, "py_func"):  # a kernel or a routine
        yield value.__module__, value.__qualname__, sorted(value.targetoptions.items())
        yield from _describe_body(value.py_func, seen)
    elif hasattr(value, "bodies"):  # a function made by ``by_class``
        for classes, body in value.bodies:
            yield from _describe(classes, seen)
            yield from _describe_body(body, seen)
    elif getattr(value, "__module__", getattr(value, "__name__", "")).startswith(_FIXED_PACKAGES):
        yield value.__name__
    else:
        raise TypeError(f"a kernel cannot be cached if it uses {value!r}: import constants and routines by name")


def _describe_body(function: Any, seen: set[Any]) -> Iterator[Any]:
    """Describe a function's code, defaults, closure and globals, unless it is in ``seen``."""
    if function not in seen:
        seen.add(function)
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
        yield from _describe((function.__defaults__, captured), seen)
        yield from _describe_code(function.__code__, function.__globals__, seen)


def _describe_code(code: CodeType, namespace: dict[str, Any], seen: set[Any]) -> Iterator[Any]:
    yield code.co_varnames
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):  # a comprehension or an inner function
            yield from _describe_code(step.argval, namespace, seen)
        else:
            yield step.opcode, step.arg, step.argval
        if step.opname == "LOAD_GLOBAL":
            yield from _describe(namespace.get(step.argval), seen)
