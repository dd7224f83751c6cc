"""Tunes a profile, one setting at a time, for PSNR less a price on the logarithm of its time. It prints the result.

Clocks are too noisy to judge a small change, so the time is a model of the work.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, TypeAlias
from unittest.mock import patch

import numpy as np

from benchmarks.tuning_scenes import TUNED_ON, photographs, satellite, weak_sigmas
from stillscene import denoise
from stillscene.filters.likelihood.weighted_means import WindowSizes
from stillscene.filters.nl_bayes import cells, workspace
from stillscene.filters.nl_bayes.search import prepare_search
from stillscene.filters.nl_bayes.settings import PROFILES, Step
from stillscene.filters.sar_bayes.schemes import SCHEMES
from stillscene.filters.simd.patches import patch_of
from tests.support.scenes import psnr, speckled, with_noise

# Gives the PSNR of each kind of scene, the seconds a megapixel outside the kernel, and the count of pixels.
Trial: TypeAlias = Callable[[Any], tuple[list[float], float, int]]

SIDE = 256
FACTORS = {"group": 1.25, "beta": 1.1, "flat": 1.6, "ridge": 1.4, "taper": 1.3, "rank_penalty": 2.2, "power": 1.15}
STRIDES = {"beta_boost": (0.35, 3), "noisy_mean": (0.25, 1), "renewal": (0.25, 1), "polish": (0.2, 1.6)}
CHOICES = {
    "search": (13, 17, 19, 25, 31, 37, 43, 49, 55, 61),
    "mask": (1, 3, 5, 7, 9),
    "stride": (1, 2),
    "spread": (0, 1, 2),
    "reference_shift": (0, 1, 2, 3),
    "pilot_weight": (0, 0.1, 0.3, 1, 3, 10),
}
ONLY_PILOTED = "beta_boost", "noisy_mean", "renewal", "pilot_weight"


def neighbours(settings: Any, name: str, is_first: bool) -> list[Any]:
    value = getattr(settings, name)
    if (is_first and name in ONLY_PILOTED) or (name == "ridge" and not is_first):
        return []
    if name == "polish" and not value:  # only a last step has any
        return []
    if isinstance(settings, WindowSizes):
        return [each for each in (value - 2, value + 2) if each >= 3 and name == "search"]
    if name in FACTORS:
        factor = 1.08 if name == "flat" and is_first else FACTORS[name]
        found = [
            type(value)(f"{each:.2g}") if name != "group" else 5 * round(each / 5)
            for each in (value * factor, value / factor)
        ]
        return [each for each in found if each != value and each]
    if name in STRIDES:
        step, most = STRIDES[name]
        return [round(each, 2) for each in (value + step, value - step) if 0 <= round(each, 2) <= most]
    choices = CHOICES.get(name, ())
    return [each for each in choices if each < value][-1:] + [each for each in choices if each > value][:1]


def paths(settings: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[Any, ...]]:
    for key, value in zip(getattr(settings, "_fields", range(len(settings))), settings, strict=True):
        yield from paths(value, (*path, key)) if isinstance(value, tuple) else [(*path, key)]


def changed(settings: Any, path: tuple[Any, ...], is_first: bool = False) -> list[Any]:
    """Gives the settings with the value at the end of ``path`` a little higher, and a little lower."""
    key, *rest = path
    if isinstance(key, int):
        return [(*settings[:key], each, *settings[key + 1 :]) for each in changed(settings[key], rest, key == 0)]
    values = changed(getattr(settings, key), rest, is_first) if rest else neighbours(settings, key, is_first)
    found = [settings._replace(**{key: value}) for value in values]
    return [each for each in found if not isinstance(each, Step) or _is_sound(each)]


def _is_sound(step: Step) -> bool:
    return step == step.with_safe_shift() and bool(
        step.pilot_weight or not any(form.leaves_gaps for form in step.by_roughness)
    )


def kernel_seconds(step: Step, groups: int, textured: int) -> float:
    """The rates are nanoseconds, measured part by part on a Zen 4 core."""
    _, pixels, halves = map(len, patch_of(step.patch, step.is_round))
    candidates = prepare_search(step).ranks.size
    each = 150 + candidates * (0.14 + 0.028 * step.compared) + 3 * step.group * step.patch
    return 1e-9 * (groups * each + textured * (110 + pixels * halves * (0.16 * pixels + 0.28 * step.group)))


def measured(trial: Trial, settings: Any) -> tuple[list[float], float]:
    """Gives the PSNR of each kind of scene, and the seconds a megapixel."""
    seconds = []

    def filter_cells(planes: Any, boxes: Any, clear: Any, step: Step, *rest: Any) -> None:
        seconds.append(kernel_seconds(step, *cells.filter_cells(planes, boxes, clear, step, *rest)))

    with patch.object(workspace, "filter_cells", filter_cells):
        scores, other, pixels = trial(settings)
    return scores, other + 1e6 * sum(seconds) / pixels


def tune(best: Any, trial: Trial, price: float, weight: float, minutes: float) -> None:
    outcome, deadline, before = cache(partial(measured, trial)), time.monotonic() + 60 * minutes, None

    def merit(settings: Any) -> float:
        scores, seconds = outcome(settings)
        return scores[0] + weight * scores[1] - price * np.log(seconds)

    while best != before and time.monotonic() < deadline:
        for path in paths(before := best):
            while time.monotonic() < deadline:
                better = (each for each in changed(best, path) if merit(each) > merit(best) + 0.001)
                if not (found := next(better, None)):
                    break
                best = found
        print(outcome.cache_info().currsize, outcome(best), best, flush=True)


def optical(profile: str) -> Trial:
    scenes = [satellite(name, 500 if name == TUNED_ON[0] else 192) for name in TUNED_ON]  # the first has varied ground
    kinds = (
        [(each, 25) for each in photographs(SIDE)],
        [(each, sigma) for each in scenes for sigma in weak_sigmas(each)],
    )
    cases = [
        [(clean, with_noise(clean, sigma, seed), sigma) for seed, (clean, sigma) in enumerate(kind)] for kind in kinds
    ]

    def trial(steps: Any) -> tuple[list[float], float, int]:
        with patch.dict(PROFILES, {profile: steps}):
            scores = [
                [psnr(denoise(noisy, "nl-bayes", sigma=sigma, profile=profile), clean) for clean, noisy, sigma in kind]
                for kind in cases
            ]
        return (
            [float(np.mean(each)) for each in scores],
            0.006 + 0.003 * len(steps),
            sum(each.size for kind in kinds for each, _ in kind),
        )

    return trial


def radar(profile: str) -> Trial:
    scenes = [satellite(name, 192) for name in TUNED_ON[:4]]
    pictures = [each + 1 for each in photographs(192)]
    kinds = (pictures, 1), (pictures[::3] + [each * 100 / each.mean() + 1 for each in scenes], 4)
    cases = [
        [(clean, speckled(clean**2, looks, seed=seed), looks) for seed, clean in enumerate(kind)]
        for kind, looks in kinds
    ]
    given = {"profile": profile, "domain": "intensity", "correlation": 0, "floor": 0, "refine": False}

    def trial(scheme: Any) -> tuple[list[float], float, int]:
        with patch.dict(SCHEMES, {profile: scheme}):
            scores = [
                [psnr(denoise(noisy, "sar-bayes", looks=looks, **given) ** 0.5, clean) for clean, noisy, looks in kind]
                for kind in cases
            ]
        other = 0.08
        return [float(np.mean(each)) for each in scores], other, sum(each.size for kind, _ in kinds for each in kind)

    return trial


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("filter", choices=["nl-bayes", "sar-bayes"])
    parser.add_argument("profile")
    parser.add_argument("price", type=float, help="in dB, for e times the time")
    parser.add_argument("--weight", type=float, default=3, help="of the satellite scenes, against the photographs")
    parser.add_argument("--minutes", type=float, default=10)
    asked = parser.parse_args()
    profiles, make_trial = (PROFILES, optical) if asked.filter == "nl-bayes" else (SCHEMES, radar)
    tune(profiles[asked.profile], make_trial(asked.profile), asked.price, asked.weight, asked.minutes)
