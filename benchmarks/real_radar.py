"""The radar filters, told only the domain, on real scenes that no fit has seen, on small things and on even ground.

With ``--fitting`` the real scenes are those that fits may see: tune on these.
"""

import argparse
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.baseline import Version, checked_out
from benchmarks.measuring import table
from benchmarks.real_scenes import read
from benchmarks.split import scenes
from benchmarks.unseen_speckle import Despeckle, slc_score, stack_score
from stillscene import denoise
from tests.support.radar import found_and_false, multilooked, small_things
from tests.support.scenes import psnr, quartile_biases, set12, speckled

EARLIER = "b6c3a59"  # the last release without the speckle map and the trained stage
THINGS = {"Ponds, −10 dB": (-10, 0), "Patches, +6 dB": (6, 0), "Lines, −8 dB": (-8, 30), "Lines, +6 dB": (6, 30)}
EVEN = {"1 look": (1, (1.2, 1.2)), "5 looks, oversampled": (5, (2.5, 2.5))}


def real_scores(despeckle: Despeckle, set_aside: bool = True) -> list[str]:
    stacks = (scenes(f"stacks/{kind}_*", set_aside=set_aside) for kind in ("land", "sea"))
    scores = [f"{np.mean([stack_score(despeckle, np.load(path)) for path in paths]):.2f}" for paths in stacks]
    if set_aside:
        slc = read("radar/sentinel1_slc.tif")[0, 8:296, 300:1100]  # within one burst
    else:
        slc = np.tensordot([1, 1j], read("noisy/radarsat2_HH.tif"), 1) * 100
    return [*scores, f"{slc_score(despeckle, slc):.3f}"]


def small_scores(despeckle: Despeckle) -> list[str]:
    scores = []
    for decibels, length in THINGS.values():
        noisy, is_thing = small_things(np.random.default_rng(0), decibels, length)
        scores.append("{}, {}".format(*found_and_false(despeckle(noisy), is_thing, decibels)))
    return scores


def even_scores(despeckle: Despeckle) -> list[str]:
    """Return the ripples under a Gaussian of 4 pixels and the error of the mean, in percent."""
    scores = []
    for looks, oversampling in EVEN.values():
        noisy = multilooked(np.ones((384, 384)), looks, np.random.default_rng(0), oversampling)
        result = despeckle(noisy)
        ripples, bias = np.std(result - gaussian_filter(result, 4)), result.mean() / noisy.mean() - 1
        scores.append(f"{100 * ripples:.1f}, {100 * bias:+.1f}")
    return scores


def photograph_scores(despeckle: Despeckle) -> list[float | str]:
    """Return the amplitude's PSNR on Set12 at one look, and the bias in percent of each quartile of brightness."""
    truths = [(set12(number) + 1) ** 2 for number in range(1, 13)]
    pairs = [(despeckle(speckled(truth, 1)), truth) for truth in truths]
    biases = 100 * np.mean([quartile_biases(*pair) for pair in pairs], axis=0)
    return [float(np.mean([psnr(*np.sqrt(pair)) for pair in pairs])), ", ".join(f"{each:+.1f}" for each in biases)]


def speed(old: Version, rounds: int = 7) -> None:
    """Time each profile in turn with the earlier release's default, on real scenes mirrored to 2 megapixels."""
    new, rows = Version(), []
    real = {"SLC": abs(read("radar/sentinel1_slc.tif")[0]) ** 2, "GRD": 10 ** (read("noisy/flood_spain.tif")[0] / 10)}
    for name, image in real.items():
        image = np.pad(image, [(0, 1448 - side) for side in image.shape], "symmetric")
        runs = (old, {}), (new, {}), (new, {"profile": "fast"})
        seconds = np.array(
            [
                [version.denoise(image, "sar-bayes", {"domain": "intensity"} | own)[1] for version, own in runs]
                for _ in range(rounds + 1)
            ]
        )[1:]
        rows.append([name, 1e6 * np.median(seconds[:, 0]) / image.size, *np.median(seconds[:, 1:] / seconds[:, :1], 0)])
    new.close()
    table(f"CPU time beside {EARLIER}", ["", "Its CPU s/Mpx", "`balanced` over that", "`fast`"], rows)


def main(set_aside: bool) -> None:
    told = partial(denoise, domain="intensity")
    old = Version(checked_out(EARLIER))
    speed(old)
    filters = {
        f"`sar-bayes` at {EARLIER}": lambda image: old.denoise(image, "sar-bayes", {"domain": "intensity"})[0],
        "`sar-bayes`": partial(told, filter="sar-bayes"),
        "`profile=fast`": partial(told, filter="sar-bayes", profile="fast"),
        "`refine=false`": partial(told, filter="sar-bayes", refine=False),
        "`ppb`": partial(told, filter="ppb"),
        "`lee-sigma`": partial(told, filter="lee-sigma"),
        "refined `lee`": partial(told, filter="lee", refined=True),
    }
    for title, header, scores in (
        (
            "Deviance from unseen speckle",
            ["Land stacks", "Sea stacks", "SLC"],
            partial(real_scores, set_aside=set_aside),
        ),
        ("Found of 64, and false", THINGS, small_scores),
        ("Ripples and bias on even ground, %", EVEN, even_scores),
        ("Set12 at one look", ["PSNR", "Bias by quartile, %"], photograph_scores),
    ):
        table(title, ["", *header], ([name, *scores(despeckle)] for name, despeckle in filters.items()))
    old.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fitting", action="store_true")
    main(set_aside=not parser.parse_args().fitting)
