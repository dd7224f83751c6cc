"""``Channel``, which holds the evidence on a band while its meaning is decided."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from stillscene.filters.bands import words
from stillscene.filters.bands.appearance import Levels, Windows, valid_values
from stillscene.filters.bands.evidence import Clue, Evidence
from stillscene.filters.bands.sample import Sample
from stillscene.filters.bands.speckle_signs import SpeckleSigns, Verdict, as_decibels, is_signed
from stillscene.filters.bands.subtracted_speckle import is_speckle, plain_domain, signs_over_floor
from stillscene.filters.core.meaning import BACKSCATTER, Domain, Quantity

_MOST_WINDOWS = 25


class Channel:
    """One band of a scene over all its dates, with the evidence on it and the conclusion so far.

    ``indices`` are its planes among the scene's bands, and ``said`` is what the user said of it. ``is_alone`` tells
    whether it is the only one in its file, whose name then describes it. Each statistic is measured on first use.
    """

    def __init__(self, sample: Sample, indices: list[int], is_alone: bool, said: dict[str, Any]) -> None:
        self.sample, self.indices = sample, indices
        self.band = sample.bands[indices[0]]
        self.is_alone = is_alone
        self.is_said = "quantity" in said
        self.quantity: Quantity | None = said.get("quantity")
        self.evidence: Evidence = "user"
        self.reason = "you said so"
        self.scale: float | None = said.get("scale")
        self.polarisation = said.get("polarisation") or words.polarisation_of(self.band, is_alone)
        self.clues = words.clues(self.band, is_alone)

    def settle(self, clue: Clue) -> None:
        """Take the band for what ``clue`` says."""
        self.quantity, self.evidence, self.reason = clue.quantity, clue.evidence, clue.reason

    def clue_to(self, *quantities: Quantity) -> Clue | None:
        """Return the strongest clue to any of ``quantities`` in the band's metadata, or None."""
        return next((clue for clue in self.clues if clue.quantity in quantities), None)

    @property
    def is_named_an_image(self) -> bool:
        """Whether a name or a declaration says that this is an image of some kind."""
        return any(clue.is_firm and clue.quantity in (*BACKSCATTER, "optical") for clue in self.clues)

    @cached_property
    def windows(self) -> Windows:
        """The band's (y, x) windows in physical values. Of many dates, only the fullest windows are kept."""
        planes = [window[index] for index in self.indices for window in self.sample.windows]
        if len(self.indices) > 1:
            planes = sorted(planes, key=lambda plane: round(float(np.isnan(plane).mean()), 1))[:_MOST_WINDOWS]
        planes = planes if self.band.is_complex else [plane.real for plane in planes]
        if not self.band.is_scaled:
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
        """The signs of speckle in the values as they are, or None if they cannot be measured."""
        return SpeckleSigns.of(self.windows)

    @cached_property
    def decibel_signs(self) -> dict[float, SpeckleSigns]:
        """The signs of speckle at each scale at which the values could be decibels."""
        return as_decibels(self.windows)

    @cached_property
    def floor_signs(self) -> dict[Domain, SpeckleSigns]:
        """The signs of speckle with the noise floor put back, in each domain in which one seems to be subtracted."""
        return signs_over_floor(self.windows) if self.levels.count_ > 32 else {}

    @cached_property
    def verdict(self) -> Verdict:
        """The verdict on whether the pixels hold speckle: as they are, as decibels, or over a noise floor."""
        linear = self.signs.verdict if self.signs and not self.is_signed else "no"
        if (linear != "yes" and self.shows_decibels) or plain_domain(self.floor_signs, self.windows):
            return "yes"
        restored = self.floor_signs.get("intensity")
        if linear == "yes" and restored and not is_speckle(restored):
            linear = "split"  # taking an offset from an optical scene makes its dark texture look as strong as speckle
        is_hinted = self.clue_to(*BACKSCATTER) is not None
        return "yes" if is_hinted and (linear != "no" or (self.is_signed and self.decibel_signs)) else linear

    @cached_property
    def shows_decibels(self) -> bool:
        """Whether the pixels are speckle in decibels.

        Calibrated decibels are nearly all negative. Any others must show the logarithm's long dark tail.
        """
        values = valid_values(self.windows)
        if values.size and np.quantile(values, 0.8) < 0:
            return any(signs.heterogeneity < 2.2 and signs.exponent > -0.3 for signs in self.decibel_signs.values())
        if self.levels.are_whole and not self.is_signed:
            return False
        signs = self.decibel_signs.get(1)
        return signs is not None and signs.heterogeneity < 1.6 and signs.variation > 0.22 and signs.exponent > 0.15


def holding(channels: Iterable[Channel], *quantities: Quantity | None) -> list[Channel]:
    """Return the channels that are now taken for any of ``quantities``. None stands for undecided."""
    return [channel for channel in channels if channel.quantity in quantities]


def settle_all(channels: Iterable[Channel], clue: Clue) -> None:
    for channel in channels:
        channel.settle(clue)
