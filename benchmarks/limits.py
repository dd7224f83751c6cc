"""How far the kernels are from the core's limit: arithmetic that was counted, over arithmetic that could be done."""

from functools import partial
from typing import Any
from unittest.mock import patch

import numba
import numpy as np

from benchmarks.measuring import race, table
from stillscene import denoise
from stillscene.filters.nl_bayes import cells, workspace
from stillscene.filters.nl_bayes.search import prepare_search
from stillscene.filters.nl_bayes.settings import Step
from stillscene.filters.simd.lanes import WIDTH, fma, splat, total
from stillscene.filters.simd.patches import outline
from tests.support.scenes import set12, speckled, with_noise

# For a pair of pixels: its cost 19, the sums over the patch 13, the exponential 10, and both pixels' sums 6.
PPB_OPERATIONS = 48
LEE_OPERATIONS = 13  # for each pixel of the window, in the two sweeps


@numba.njit
def _multiply_adds(count: int, x: np.float32) -> float:
    a, b, c, d, e, f = splat(x), splat(x + 1), splat(x + 2), splat(x + 3), splat(x + 4), splat(x + 5)
    for _ in range(count):
        a, b, c, d, e, f = fma(a, x, x), fma(b, x, x), fma(c, x, x), fma(d, x, x), fma(e, x, x), fma(f, x, x)
    return total(a + b + c + d + e + f)


def peak_rate() -> float:
    """Multiply-adds a second."""
    count = 30_000_000
    return count * 6 * WIDTH / race({"": partial(_multiply_adds, count, np.float32(0.5))})[""][1]


def nl_bayes_operations(noisy: np.ndarray, profile: str) -> float:
    """Distances, covariances, inverses and products, without padding."""
    operations = []

    def filter_cells(planes: Any, boxes: Any, clear: Any, step: Step, *rest: Any) -> None:
        groups, textured = cells.filter_cells(planes, boxes, clear, step, *rest)
        size = outline(step.patch, step.is_round).sum()
        distances = 2 * prepare_search(step).offsets.shape[1] * step.compared
        operations.append(groups * distances + textured * (1.5 * step.group * size**2 + size**3 / 2))

    with patch.object(workspace, "filter_cells", filter_cells):
        denoise(noisy, "nl-bayes", sigma=1, profile=profile)
    return sum(operations)


def main() -> None:
    clean = np.block([[set12(8), set12(9)], [set12(10), set12(12)]])
    noisy, radar = with_noise(clean / 25, 1), speckled((clean + 1) ** 2, 1)
    kernels = {
        f"`{name}`": (
            partial(denoise, noisy, "nl-bayes", sigma=1, profile=name),
            nl_bayes_operations(noisy, name),
        )
        for name in ("fast", "balanced", "best")
    }
    kernels["`ppb`"] = (
        partial(denoise, radar, "ppb", looks=1, prefilter=False, keep_targets=False),
        4 * 220 * PPB_OPERATIONS * clean.size,
    )
    kernels["`lee`"] = partial(denoise, radar, "lee", looks=1), 49 * LEE_OPERATIONS * clean.size
    times, peak = race({name: run for name, (run, _) in kernels.items()}), peak_rate()
    rows = [[name, round(count / clean.size), count / times[name][1] / peak] for name, (_, count) in kernels.items()]
    table(
        f"Against {peak / 1e9:.0f} billion multiply-adds a second",
        ["", "Operations a pixel", "Share of that rate"],
        rows,
    )


if __name__ == "__main__":
    main()
