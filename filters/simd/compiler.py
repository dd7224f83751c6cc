"""How kernels are compiled: without the GIL, without reassociation, and once for each machine."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload

from stillscene.filters.simd.cache import cache_on_disk, get_host_cpu_features

Function = TypeVar("Function", bound=Callable[..., Any])

njit: Any = numba.njit  # its type hints leave out the options below

# Kernels work in arrays that the caller owns, so they need no runtime and count no references.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _has_avx_512() -> bool:
    """Tell whether the processor that numba compiles for has AVX-512. ``NUMBA_CPU_NAME`` can choose it."""
    config: Any = numba.config
    features = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return "+avx512f" in features or (config.CPU_NAME == "x86-64-v4" and "-avx512f" not in features)


HAS_AVX_512 = _has_avx_512()  # then 32 registers hold a vector each; with AVX2, 16 hold half of one


def kernel(function: Function) -> Function:
    """Compile an entry point, which is called from Python and cached on disk."""
    compiled = njit(**_OPTIONS)(function)
    cache_on_disk(compiled)
    return cast(Function, compiled)


def routine(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return cast(Function, njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a routine that is always inlined, as any that takes or returns vectors should be."""
    return cast(Function, njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def compiled_only(name: str) -> Any:
    """Return a placeholder for a function that compiled code can call, and Python cannot."""

    def placeholder(*_: Any) -> Any:
        raise TypeError(f"{name} exists in compiled kernels only")

    placeholder.__name__ = placeholder.__qualname__ = name
    return placeholder


def by_class() -> Any:
    """Create an inlined function that dispatches on the named-tuple class of its first argument.

    Register a body with the decorator ``@function.of(SomeClass)``.
    """
    generic = compiled_only("generic")
    generic.bodies = []

    @overload(generic, jit_options=cast(Any, _OPTIONS | {"forceinline": True}), strict=False)
    def choose(first: Any, *_: Any) -> Any:
        return next((body for classes, body in generic.bodies if first.instance_class in classes), None)

    def of(*classes: type) -> Callable[[Any], None]:
        return lambda body: generic.bodies.append((classes, body))

    generic.of = of
    return generic
