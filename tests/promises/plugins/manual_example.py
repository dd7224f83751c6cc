from typing import ClassVar

import stillscene


class Brighten(stillscene.Filter):
    """Multiplies each pixel."""

    name: ClassVar[str] = "brighten"
    gain: float = 2.0
    """The factor."""

    def resolved(self, survey):
        return self  # estimate what was left out from survey.windows, or raise stillscene.InputError

    @property
    def halo(self):
        return 0

    @property
    def cost(self):
        return 0.01  # CPU seconds a megapixel

    def bytes_per_pixel(self, bands):
        return 8 * bands

    def run(self, block, wanted, tally=None):
        return self.gain * block.mirrored(wanted.grown(self.halo))  # (band, y, x) float32; NaN is missing
