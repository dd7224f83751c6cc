"""The profiles beside those of the first release, which runs in a process of its own and takes turns with them."""

import argparse
import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import table
from benchmarks.tuning_scenes import JUDGED_ON, satellite, weak_sigmas
from tests.support.scenes import psnr, set12, speckled, with_noise

RELEASE = "988775d"
_SERVER = """
import pickle, sys, time, stillscene
while request := pickle.load(sys.stdin.buffer):
    started = time.process_time()
    result = stillscene.denoise(request[0], request[1], **request[2])
    pickle.dump((result, time.process_time() - started), sys.stdout.buffer)
    sys.stdout.flush()
"""


class Version:
    def __init__(self, path: Path | None = None) -> None:
        variables = os.environ | ({"PYTHONPATH": str(path)} if path else {})
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen([sys.executable, "-P", "-c", _SERVER], env=variables, **pipes)

    def denoise(self, image: np.ndarray, name: str, parameters: dict[str, Any]) -> tuple[np.ndarray, float]:
        pickle.dump((image, name, parameters), self.process.stdin)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)

    def close(self) -> None:
        self.process.communicate(pickle.dumps(None))


def checked_out(release: str = RELEASE) -> Path:
    """Return a folder in which the package of an earlier commit can be imported."""
    if not (folder := Path("build", release, "stillscene").absolute()).exists():
        archive = subprocess.check_output(["git", "archive", release])
        folder.mkdir(parents=True)
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
    return folder.parent


def mosaic(scenes: list[np.ndarray]) -> np.ndarray:
    return np.block([scenes[:2], scenes[2:4]])


def peak(clean: np.ndarray) -> float:
    return 255 if clean.max() <= 256 else float(np.ptp(clean))


def main(rounds: int, chosen: list[str]) -> None:
    old, new = Version(checked_out()), Version()
    twelve, scenes = [set12(number) for number in range(1, 13)], [satellite(name, 400) for name in JUDGED_ON]
    textured, rows = mosaic([twelve[number] for number in (7, 8, 9, 11)]), []
    for label in chosen:
        name, profile = label.split(":")
        if name == "nl-bayes":
            cases = [[(clean, with_noise(clean, 25, seed), {"sigma": 25}) for seed, clean in enumerate(twelve)]]
            for level in range(2):
                sigmas = [weak_sigmas(clean)[level] for clean in scenes]
                cases.append(
                    [
                        (clean, with_noise(clean, sigma), {"sigma": sigma})
                        for clean, sigma in zip(scenes, sigmas, strict=True)
                    ]
                )
            weak = np.tile(mosaic([noisy / given["sigma"] for _, noisy, given in cases[2]]), (1, 2))
            timed = (with_noise(textured, 25), {"sigma": 25}), (weak, {"sigma": 1})
        else:
            lifted = [each * 100 / each.mean() + 1 for each in scenes]
            kinds = ([each + 1 for each in twelve], 1), (lifted, 1), (lifted, 4)
            cases = [[(clean, speckled(clean**2, looks), {"looks": looks}) for clean in kind] for kind, looks in kinds]
            timed = (speckled((textured + 1) ** 2, 1), {"looks": 1}), (speckled(mosaic(lifted) ** 2, 4), {"looks": 4})
        told = {"profile": profile} if name == "nl-bayes" else {"domain": "intensity"}
        versions = {old: told, new: told | {"profile": profile}}
        power, row = 1 if name == "nl-bayes" else 0.5, [f"`{name}` `{profile}`"]
        for kind in cases:
            before, now = (
                np.mean(
                    [
                        psnr(version.denoise(noisy, name, given | own)[0] ** power, clean, peak(clean))
                        for clean, noisy, given in kind
                    ]
                )
                for version, own in versions.items()
            )
            row.append(f"{now:.2f} ({now - before:+.2f})")
        for image, given in timed:
            seconds = [
                [version.denoise(image, name, given | own)[1] for version, own in versions.items()]
                for _ in range(rounds)
            ]
            before, now = np.transpose(seconds)  # a shared machine's speed drifts, so each round is its own comparison
            row.append(f"{1e6 * np.median(now) / image.size:.3f} ({np.median(before / now):.2f}×)")
        rows.append(row)
    old.close(), new.close()
    header = ["", "Set12", "Satellites", "Weaker noise", "CPU s/Mpx, textured", "Satellites, weaker noise"]
    table(f"Beside {RELEASE}", header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    everything = ["nl-bayes:fast", "nl-bayes:balanced", "nl-bayes:best", "sar-bayes:balanced", "sar-bayes:fast"]
    parser.add_argument("profiles", nargs="*", default=everything, metavar="FILTER:PROFILE")
    parser.add_argument("--rounds", type=int, default=7)
    asked = parser.parse_args()
    main(asked.rounds, asked.profiles)
