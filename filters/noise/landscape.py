"""A generated, noise-free scene with what makes real ones hard: fine rows, small roofs, canopy and calm water."""

import numpy as np
from scipy.ndimage import gaussian_filter, shift
from scipy.spatial import KDTree

from stillscene.filters.core.geometry import Pixels


def landscape(height: int, width: int, seed: int = 0) -> Pixels:
    """Return a (y, x) scene of fields, woods and towns along a river, in 12-bit counts."""
    random = np.random.default_rng(seed)
    y, x = np.mgrid[:height, :width].astype(np.float32)

    def clouds(scale: float) -> np.ndarray:
        """Return a random field of about unit variance, blurred over ``scale`` pixels."""
        return gaussian_filter(random.standard_normal((height, width), np.float32), scale) * 3.5 * scale

    sites = random.uniform((0, 0), (height, width), (height * width // 7000 + 3, 2))
    distances, nearest = KDTree(sites).query(np.stack([y, x], axis=-1), k=2)
    plot, apart = nearest[..., 0], np.linalg.norm(sites[nearest[..., 0]] - sites[nearest[..., 1]], axis=-1)
    to_boundary = (distances[..., 1] ** 2 - distances[..., 0] ** 2) / (2 * apart)
    use, tone, angle, pitch = random.uniform((0, 600, 0, 5), (1, 1500, np.pi, 12), (len(sites), 4)).T[:, plot]
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)

    scene = tone + 25 * clouds(9) + 8 * clouds(1) + (use < 0.4) * 70 * np.sin(2 * np.pi * along / pitch)
    scene = np.where((use > 0.62) & (use < 0.75), 560 + 130 * clouds(1.8), scene)

    roofs = random.uniform(700, 2300, (64, 64))[(along // 19).astype(int) % 64, (across // 15).astype(int) % 64]
    town = use >= 0.75
    built = town & (along % 19 < 13) & (across % 15 < 9) & (roofs > 950) & (to_boundary > 4)
    scene = np.where(town, 850 + 30 * clouds(3), scene) * (1 - 0.55 * shift(built * 1.0, (2, 2), order=0))
    scene = np.where(built, roofs - 180 * (across % 15 < 4.5), scene)

    to_river = abs(y - height * 0.6 - 0.15 * x + 0.075 * width - 45 * np.sin(x / 95))
    scene = np.where(to_boundary < 1.6, 1650, scene)
    scene = np.where(to_river < 22, np.where(to_river < 19, 330 + 12 * clouds(6), 1350), scene)
    return gaussian_filter(scene, 0.65).clip(50, 4000).astype(np.float32)
