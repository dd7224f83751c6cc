"""A scene's layers, such as its dates, each with a filter resolved for it alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.filter import Filter
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.registry import is_auto, make_filter
from stillscene.filters.core.survey import Survey, sample_boxes
from stillscene.filters.core.tally import Tally


@dataclass(frozen=True)
class Layers:
    filters: tuple[Filter, ...]  # for equal runs of the bands
    alpha: int | None = None  # a band that is copied, and belongs to no layer

    @property
    def name(self) -> str:
        return self.filters[0].name

    @property
    def halo(self) -> int:
        return max(each.halo for each in self.filters)

    @property
    def output_bands(self) -> tuple[str, ...] | None:
        return self.filters[0].output_bands

    def bytes_per_pixel(self, bands: int) -> int:
        layer = bands // len(self.filters)
        return self.filters[0].bytes_per_pixel(layer) + 16 * (bands - layer)

    def sample_boxes_for(self, scene: Box) -> list[Box]:
        return sample_boxes(*scene.shape, 9) if any(each.wants_sample for each in self.filters) else []

    def informed(self, windows: Sequence[np.ndarray]) -> "Layers":
        if not windows:
            return self
        by_layer = zip(*map(self._split, windows), strict=True)
        return Layers(
            tuple(each.informed(sample) for each, sample in zip(self.filters, by_layer, strict=True)), self.alpha
        )

    def _split(self, pixels: np.ndarray) -> list[np.ndarray]:
        return np.split(pixels if self.alpha is None else np.delete(pixels, self.alpha, axis=0), len(self.filters))

    def run(self, block: Block, wanted: Box, tally: Tally | None = None) -> Pixels:
        results = []
        for each, bands in zip(self.filters, self._split(block.pixels), strict=True):
            if np.isnan((layer := block.with_pixels(bands)).part(wanted)).all():
                results.append(np.full((len(each.output_bands or bands), *wanted.shape), np.nan, np.float32))
            else:
                results.append(each.run(layer, wanted, tally))
        result = results[0] if len(results) == 1 else np.concatenate(results)
        return (
            result
            if self.alpha is None or self.output_bands
            else np.insert(result, self.alpha, block.part(wanted)[self.alpha], axis=0)
        )


def layer_surveys(survey: Survey, count: int = 1, alpha: int | None = None) -> list[Survey]:
    bands = [band for band in range(survey.bands) if band != alpha]
    return [survey.of_bands(part.tolist()) for part in np.split(np.array(bands), count)]


def chosen_filter(name: str, parameters: Mapping[str, Any], surveys: Sequence[Survey]) -> Filter:
    """Not yet resolved. ``auto`` judges by the first layer that has anything to judge by."""
    if not is_auto(name):
        return make_filter(name, parameters)
    from stillscene.filters.bands.auto import choose_filter

    usable = (survey for survey in surveys if len(surveys) == 1 or not survey.is_empty)
    return make_filter(*choose_filter(next(usable, surveys[0]), parameters))


def resolve_layers(unresolved: Filter, surveys: Sequence[Survey], alpha: int | None = None) -> Layers:
    """An empty layer borrows the filter of another."""
    usable = [survey for survey in surveys if len(surveys) == 1 or not survey.is_empty] or surveys[:1]
    resolved = {id(survey): unresolved.resolved(survey) for survey in usable}
    layers = Layers(tuple(resolved.get(id(survey), resolved[id(usable[0])]) for survey in surveys), alpha)
    if layers.output_bands and len(surveys) > 1:
        raise InputError(f"{layers.name} makes new bands here, so it takes one date at a time: choose one")
    return layers
