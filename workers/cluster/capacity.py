"""The cores and memory that a plan may count on."""

import math
from typing import NamedTuple


class Capacity(NamedTuple):
    """A cluster's cores, and the memory of each in bytes if that is known."""

    cores: int = 1
    bytes_a_core: int | None = None

    def shared(self, scenes: int) -> "Capacity":
        """Return what each of ``scenes`` scenes should plan for when they run together.

        The others keep the cores busy, so cutting one into more chunks would only repeat halos.
        """
        return self._replace(cores=min(self.cores, math.ceil(2 * self.cores / scenes)))
