"""Fast, seamless denoising of whole optical and radar scenes.

The names in ``__all__`` are the Python interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stillscene.filters.core.errors import InputError
    from stillscene.filters.core.filter import Filter
    from stillscene.filters.core.geometry import Block, Box
    from stillscene.filters.core.output_band import OutputBand
    from stillscene.filters.core.survey import Survey
    from stillscene.filters.core.tally import Tally
    from stillscene.workers.arrays.interface import denoise, estimate_noise

__all__ = ["Block", "Box", "Filter", "InputError", "OutputBand", "Survey", "Tally", "denoise", "estimate_noise"]

_HOMES = {
    "Block": "filters.core.geometry",
    "Box": "filters.core.geometry",
    "Filter": "filters.core.filter",
    "InputError": "filters.core.errors",
    "OutputBand": "filters.core.output_band",
    "Survey": "filters.core.survey",
    "Tally": "filters.core.tally",
    "denoise": "workers.arrays.interface",
    "estimate_noise": "workers.arrays.interface",
}


def __getattr__(name: str) -> Any:
    """Import a public name on first use, so that the command line starts without numba or Dask."""
    if name not in _HOMES:
        raise AttributeError(f"module 'stillscene' has no attribute {name!r}")
    return getattr(import_module(f"stillscene.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
