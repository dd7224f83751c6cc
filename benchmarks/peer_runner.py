"""Runs one peer on saved images. It has an environment of its own, which holds the peers and not Stillscene."""

import pickle
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np


def bm3d(bands: np.ndarray, sigma: float) -> np.ndarray:
    import bm3d as package

    profile = package.BM3DProfile()
    profile.num_threads = 1
    return (
        np.moveaxis(np.atleast_3d(package.bm3d(np.moveaxis(bands / sigma / 10, 0, -1), 0.1, profile)), -1, 0)
        * sigma
        * 10
    )


def bm3dcpu(bands: np.ndarray, sigma: float, step: int, reach: int) -> np.ndarray:
    import vapoursynth

    core, results = vapoursynth.core, []
    core.num_threads = 1
    for band in bands:
        blank = core.std.BlankClip(width=band.shape[1], height=band.shape[0], format=vapoursynth.GRAYS, length=1)
        frame = blank.get_frame(0).copy()
        np.asarray(frame[0])[:] = band * (25 / 255 / sigma)
        clip = core.std.ModifyFrame(blank, blank, lambda n, f, frame=frame: frame)
        apply = partial(core.bm3dcpu.BM3D, clip, sigma=25, block_step=step, bm_range=reach)
        results.append(np.array(apply(ref=apply()).get_frame(0)[0]) * (255 * sigma / 25))
    return np.array(results)


def opencv(bands: np.ndarray, sigma: float) -> np.ndarray:
    import cv2

    cv2.setNumThreads(1)
    low, unit = bands.min(), max(np.ptp(bands) / 255, 1e-9)
    if unit < sigma / 3:  # eight bits are enough, and have the quicker and better norm
        return (
            np.array(
                [
                    cv2.fastNlMeansDenoising(((band - low) / unit).round().astype(np.uint8), None, sigma / unit, 7, 21)
                    for band in bands
                ]
            )
            * unit
            + low
        )
    return (
        np.array(
            [
                cv2.fastNlMeansDenoising((band - low).round().astype(np.uint16), [sigma], None, 7, 21, cv2.NORM_L1)
                for band in bands
            ]
        )
        + low
    )


def scikit_image(bands: np.ndarray, sigma: float) -> np.ndarray:
    from skimage.restoration import denoise_nl_means

    result = denoise_nl_means(np.moveaxis(bands, 0, -1).astype(float), 5, 10, 0.6 * sigma, sigma=sigma, channel_axis=-1)
    return np.moveaxis(np.atleast_3d(result), -1, 0)


PEERS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "bm3d": bm3d,
    "bm3dcpu, step 3": partial(bm3dcpu, step=3, reach=19),
    "bm3dcpu, fast": partial(bm3dcpu, step=8, reach=9),
    "OpenCV NL-means": opencv,
    "scikit-image NL-means": scikit_image,
}

if __name__ == "__main__":
    exchange = Path(sys.argv[1])
    name, images, sigma = pickle.loads(exchange.read_bytes())
    PEERS[name](np.random.default_rng(0).normal(0, sigma, (1, 32, 32)), sigma)  # loads it
    started = time.process_time()
    results = [PEERS[name](image, sigma) for image in images]
    exchange.write_bytes(pickle.dumps((results, time.process_time() - started)))
