"""``stillscene compile``: fill the kernel cache ahead of the first job."""

from typing import Any

import click

from stillscene.filters.core.errors import InputError
from stillscene.service.commands.printing import say


@click.command("compile")
def compile_kernels() -> None:
    """Compile the kernels that each filter and profile uses by default, so that no job waits for them."""
    import numpy as np

    from stillscene.filters.core.metrics import tally_method_noise
    from stillscene.filters.core.tally import Tally
    from stillscene.filters.nl_bayes.settings import PROFILES
    from stillscene.filters.registry import filter_names
    from stillscene.workers.arrays.interface import denoise

    pair = np.random.default_rng(0).standard_normal((2, 40, 40, 2), np.float32).view(np.complex64)[..., 0]
    pair[:, 0, 0] = np.nan  # missing pixels have kernels of their own
    image = abs(pair[0])
    scenes = dict.fromkeys(("nl-insar", "goldstein", "sar-matrix", "sar-stack", "quegan-yu"), pair)
    runs: list[tuple[str, Any]] = [(name, {}) for name in filter_names()]
    runs += [*(("nl-bayes", {"profile": profile}) for profile in PROFILES), ("ppb", {"noise": "gaussian"})]
    runs += [("sar-bayes", {"profile": "fast"}), ("ppb", {"looks": 1}), ("nl-sar", {"looks": 1})]
    for name, parameters in runs:
        say(" ".join([name, *map(str, parameters.values())]))
        try:
            denoise(scenes.get(name, image), name, **parameters)
        except InputError as error:  # a plug-in may need parameters, or another kind of scene
            say(f"left out: {error}")
    denoise(pair, "lee", layout="k1,k2")
    tally_method_noise(image, image, False, Tally(), "")
