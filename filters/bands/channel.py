"""One band of a scene, over all its dates, while the evidence on it is weighed."""

from functools import cached_property
from typing import Any

import numpy as np

from stillscene.filters.bands import words
from stillscene.filters.bands.appearance import Levels, Windows, valid_values
from stillscene.filters.bands.sample import Sample
from stillscene.filters.bands.speckle_signs import SpeckleSigns, Verdict, as_decibels, is_signed
from stillscene.filters.bands.subtracted_speckle import is_speckle, plain_domain, signs_over_floor
from stillscene.filters.core.meaning import BACKSCATTER, Domain, Quantity

_MOST_WINDOWS = 25


class Channel:
    """Each kind of evidence is gathered when it is first needed."""

    def __init__(self, sample: Sample, indices: list[int], is_alone: bool, said: dict[str, Any]) -> None:
        self.sample, self.indices, self.band = sample, indices, sample.bands[indices[0]]
        self.is_alone = is_alone  # in its file, whose name is then its own
        self.is_said = "quantity" in said
        self.quantity: Quantity | None = said.get("quantity")
        self.reason = "you said so"
        self.scale: float | None = said.get("scale")
        self.polarisation = said.get("polarisation") or words.polarisation_of(self.band, is_alone)
        self.clues = words.clues(self.band, is_alone)

    def settle(self, quantity: Quantity, reason: str) -> None:
        self.quantity, self.reason = quantity, reason

    @property
    def clues_to_an_image(self) -> bool:
        """Whether a name or a declaration says that this is an image of some kind."""
        return any(clue.is_firm and clue.quantity in (*BACKSCATTER, "optical") for clue in self.clues)

    @cached_property
    def windows(self) -> Windows:
        """The (y, x) windows in physical values: of many dates, the fullest."""
        planes = [window[index] for index in self.indices for window in self.sample.windows]
        if len(self.indices) > 1:
            planes = sorted(planes, key=lambda plane: round(float(np.isnan(plane).mean()), 1))[:_MOST_WINDOWS]
        planes = planes if self.band.is_complex else [plane.real for plane in planes]
        if (self.band.scale, self.band.offset) == (1, 0):
            return planes
        return [plane * np.float32(self.band.scale) + np.float32(self.band.offset) for plane in planes]

    @cached_property
    def levels(self) -> Levels:
        return Levels.of(self.windows)

    @cached_property
    def is_signed(self) -> bool:
        return is_signed(self.windows)

    @cached_property
    def signs(self) -> SpeckleSigns | None:
        """The signs of speckle in the values as they are."""
        return SpeckleSigns.of(self.windows)

    @cached_property
    def decibel_signs(self) -> dict[float, SpeckleSigns]:
        """The signs of speckle at each scale at which the values could be decibels."""
        return as_decibels(self.windows)

    @cached_property
    def floor_signs(self) -> dict[Domain, SpeckleSigns]:
        """The signs of speckle in each domain in which a noise floor seems to have been subtracted."""
        return signs_over_floor(self.windows) if self.levels.count_ > 32 else {}

    @cached_property
    def verdict(self) -> Verdict:
        """Whether the pixels hold speckle, as they are or as decibels."""
        linear = self.signs.verdict if self.signs and not self.is_signed else "no"
        if (linear != "yes" and self.shows_decibels) or plain_domain(self.floor_signs, self.windows):
            return "yes"
        if linear == "yes" and (restored := self.floor_signs.get("intensity")) and not is_speckle(restored):
            linear = "split"  # taking an offset from an optical scene makes its dark texture look as strong as speckle
        is_hinted = any(clue.quantity in BACKSCATTER for clue in self.clues)
        return "yes" if is_hinted and (linear != "no" or (self.is_signed and self.decibel_signs)) else linear

    @cached_property
    def shows_decibels(self) -> bool:
        """Calibrated decibels are nearly all negative. Any others must show the logarithm's long dark tail."""
        is_negative = (values := valid_values(self.windows)).size > 0 and np.quantile(values, 0.8) < 0
        if not is_negative and self.levels.are_whole and not self.is_signed:
            return False
        return any(
            signs.unevenness < 2.2 and signs.power > -0.3
            if is_negative
            else scale == 1 and signs.unevenness < 1.6 and signs.floor > 0.22 and signs.power > 0.15
            for scale, signs in self.decibel_signs.items()
        )
