"""How often ``auto`` takes a nameless crop for what it is, and the weights that its judgement of speckle rests on."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from benchmarks.measuring import table
from benchmarks.real_scenes import crops, is_aside, optical_scenes, radar_intensities, read
from stillscene import InputError
from stillscene.filters.bands.identification import find_meanings
from stillscene.filters.bands.speckle_signs import WEIGHTS, SpeckleSigns
from stillscene.workers.arrays.stack import Stack
from tests.support.scenes import speckled

SIDES = 32, 64, 128, 256, None


def labelled_crops(side: int | None) -> Iterator[tuple[str, str, np.ndarray]]:
    """Gives the scene's name, the true quantity, and one band of a crop."""
    optical = optical_scenes() | {"aviris": read("hyperspectral/aviris.tif")[[10, 30, 60, 120, 190]]}
    for name, scene in optical.items():
        yield from ((name, "optical", crop) for band in scene for crop in crops(band, side, 40 // len(scene)))
    for name, scene in radar_intensities().items():
        for crop in (crop for band in scene for crop in crops(band, side, 24 // len(scene))):
            yield from ((name, "intensity", crop), (name, "amplitude", np.sqrt(crop)))
            yield name, "db", 10 * np.log10(crop / np.nanmean(crop) / 10 + 1e-6)
    for seed, (looks, correlation) in enumerate([(1, 0), (3, 0), (5, 0.45), (10, 0), (16, 0.3)]):
        for name in "pleiades_pan", "pleiades_forest", "drone_rgba":
            for crop in crops(optical[name][0], side, 3):
                noisy = speckled((crop + 1) ** 2 / np.nanmean(crop + 1) ** 2 / 10, looks, (correlation,) * 2, seed)
                yield from (("simulated", "intensity", noisy), ("simulated", "amplitude", np.sqrt(noisy)))


def taken_for(crop: np.ndarray) -> str:
    try:
        return find_meanings(Stack.of_array(crop, None)[0].sample(), [{}], None)[0].quantity
    except InputError:
        return "asked"


def fitted_weights(examples: list[tuple[str, str, np.ndarray]]) -> np.ndarray:
    """A logistic regression in which an optical crop counts double: speckle filters do it more harm."""
    kept = [(signs, truth) for _, truth, crop in examples if truth != "db" and (signs := SpeckleSigns.of([crop]))]
    terms = np.array([signs.terms for signs, _ in kept])
    sides = np.array([-1 if truth == "optical" else 1 for _, truth in kept])

    def loss(weights: np.ndarray) -> float:
        return np.sum((1.5 - sides / 2) * np.logaddexp(0, -sides * (terms @ weights))) + np.sum(weights[1:] ** 2) / 20

    return minimize(loss, np.zeros(terms.shape[1])).x


def main() -> None:
    examples, rows = {side: list(labelled_crops(side)) for side in SIDES}, []
    for side, each in examples.items():
        for label, side_of_split in ("tuned on", False), ("set aside", True):
            pairs = Counter((truth, taken_for(crop)) for name, truth, crop in each if is_aside(name) == side_of_split)
            optical, radar = (
                {key: n for key, n in pairs.items() if (key[0] == "optical") == is_so} for is_so in (1, 0)
            )
            cells = [
                sum(optical.values()),
                sum(n for (_, found), n in optical.items() if found not in ("optical", "asked")),
                optical.get(("optical", "asked"), 0),
                sum(radar.values()),
                sum(n for (_, found), n in radar.items() if found == "optical"),
                sum(n for (_, found), n in radar.items() if found == "asked"),
                sum(n for (truth, found), n in radar.items() if found not in (truth, "optical", "asked")),
            ]
            rows.append([f"{side or 'Whole'}, {label}", *cells])
    header = ["Crops", "Optical", "Taken for radar", "Asked", "Radar", "Taken for optical", "Asked", "Wrong domain"]
    table("One band with no name, units or tags", header, rows)
    tuning = [each for side in SIDES for each in examples[side] if not is_aside(each[0])]
    print(f"\nWeights in use: {WEIGHTS.tolist()}; fitted now: {fitted_weights(tuning).round(1).tolist()}")


if __name__ == "__main__":
    main()
