"""How kernels are compiled: without the GIL, without reassociation, and once for each machine."""

import inspect
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core.caching import FunctionCache
from numba.core.codegen import get_host_cpu_features
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])

njit: Any = numba.njit  # its type hints leave out the options below

# Kernels work in arrays that the caller owns, so they need no runtime and count no references.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _has_avx_512() -> bool:
    """Asks of the processor that numba compiles for, which ``NUMBA_CPU_NAME`` can set."""
    config: Any = numba.config
    features = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return "+avx512f" in features or (config.CPU_NAME == "x86-64-v4" and "-avx512f" not in features)


HAS_AVX_512 = _has_avx_512()  # then 32 registers hold a vector each; with AVX2, 16 hold half of one


def kernel(function: Function) -> Function:
    """Compile an entry point, which is called from Python and cached on disk."""
    compiled = njit(**_OPTIONS)(function)
    compiled._cache = _SourceKeyedCache(function)
    load_or_compile = compiled.compile

    def in_turn(signature: Any) -> Any:
        """Let one worker compile while the others wait and then load. Two that saved at once could mix their files."""
        with compiled._cache.lock():
            return load_or_compile(signature)

    compiled.compile = in_turn
    return cast(Function, compiled)


def routine(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return cast(Function, njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a routine that is always inlined, as any that takes or returns vectors should be."""
    return cast(Function, njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def by_class() -> Any:
    """Create an inlined function that dispatches on the named-tuple class of its first argument.

    Register a body with the decorator ``@function.of(SomeClass)``.
    """

    def generic(*_: Any) -> Any:
        raise TypeError("this function exists in compiled kernels only")

    def of(*classes: type) -> Callable[[Function], Function]:
        def register(body: Function) -> Function:
            @overload(generic, jit_options=cast(Any, _OPTIONS | {"forceinline": True}), strict=False)
            def choose(first: Any, *_: Any) -> Function | None:
                return body if first.instance_class in classes else None

            return body

        return register

    generic.__dict__["of"] = of
    return generic


class _SourceKeyedCache(FunctionCache):
    """This cache is also keyed on the sources in the kernel's folder and in ``simd/``.

    numba watches only a kernel's own file, and would keep a stale kernel whose routine changed in another. So a kernel
    must take its routines from those two folders.
    """

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        folders = Path(inspect.getfile(self._py_func)).parent, Path(__file__).parent
        return *super()._index_key(sig, codegen), *map(_digest, folders)

    def lock(self) -> FileLock:
        Path(self.cache_path).mkdir(parents=True, exist_ok=True)
        return FileLock(Path(self.cache_path) / f"{self._py_func.__module__}.{self._py_func.__name__}.lock")


@cache
def _digest(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return sha256(
        b"".join(source for source in sources if b"stillscene.filters.simd" in source or b"numba" in source)
    ).hexdigest()
