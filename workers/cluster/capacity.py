"""The cores and memory that a plan may count on."""

import math
from typing import NamedTuple


class Capacity(NamedTuple):
    cores: int = 1
    bytes_a_core: int | None = None

    def shared(self, scenes: int) -> "Capacity":
        """Gives what each of so many scenes should plan for. Cutting a scene up for idle cores only repeats halos."""
        return self._replace(cores=min(self.cores, math.ceil(2 * self.cores / scenes)))
