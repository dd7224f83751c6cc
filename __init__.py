"""Fast, seamless denoising of whole optical and radar scenes.

The names in ``__all__`` are the Python interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stillscene.filters.core.errors import InputError
    from stillscene.filters.core.filter import Filter
    from stillscene.workers.arrays import denoise, estimate_noise

__all__ = ["Filter", "InputError", "denoise", "estimate_noise"]

# Loaded on first use, so that the command line starts without numba or Dask.
_HOMES = {
    "Filter": "filters.core.filter",
    "InputError": "filters.core.errors",
    "denoise": "workers.arrays",
    "estimate_noise": "workers.arrays",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'stillscene' has no attribute {name!r}")
    return getattr(import_module(f"stillscene.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
