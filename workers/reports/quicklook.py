"""A result's quicklook: an overview, and one window at full resolution before and after, with what was removed."""

import io
import zlib
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from stillscene.filters.core.geometry import Pixels
from stillscene.workers.planning.plan import Plan
from stillscene.workers.reports.band_pairs import for_display, pictured_pairs, removed_noise
from stillscene.workers.reports.chunk_stats import detail_windows, thumbnail_step

_GAP, _TITLE = 10, 30  # pixels between the panels, and above them
_BACKGROUND, _INK, _MARK = (18, 22, 30), (225, 230, 238), (255, 190, 60)


def value_range(pixels: np.ndarray) -> list[tuple[float, float]]:
    """Return the 1st and 99th percentile of each band's valid values."""
    valid_values = (band[np.isfinite(band)] for band in pixels)
    return [tuple(np.quantile(valid, (0.01, 0.99)).tolist()) if valid.size else (0, 1) for valid in valid_values]


def picture_of(pixels: np.ndarray, ranges: Sequence[Sequence[float]]) -> Image.Image:
    """Return an RGBA picture of the first three bands, or else of the first as grey. Missing pixels are clear."""
    count = 3 if len(pixels) >= 3 else 1
    grey = [Image.fromarray(_as_bytes(band, *ends)) for band, ends in zip(pixels[:count], ranges, strict=False)]
    return Image.merge("RGBA", [*grey * (3 // count), Image.fromarray(np.isfinite(pixels[0]) * np.uint8(255))])


def _as_bytes(band: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return a band stretched linearly, so that ``low`` is 0 and ``high`` is 255."""
    above = np.fmax(band.astype(float) - low, 0)
    return (255 * (np.minimum(above, high - low) / (high - low) if high > low else above > 0)).astype(np.uint8)


def make_quicklook(plan: Plan, thumbnail: Pixels, windows: Sequence[Pixels]) -> bytes:
    """Return the quicklook as a PNG. It shows the most varied of the fullest ``windows``, and marks its place."""
    pairs = pictured_pairs(plan.recipe)
    index = max(range(len(windows)), key=lambda index: _interest(pairs[0].for_display(windows[index][1, 0])))
    before, after, overview = (for_display(pairs, each) for each in (*windows[index], thumbnail))
    ranges, is_estimate = value_range(after), pairs[0].group is not None
    panels = {
        "Overview": picture_of(overview, value_range(overview)),
        "Before": picture_of(before, ranges if is_estimate else value_range(before)),
        f"After {plan.recipe.name}": picture_of(after, ranges),
    }
    if is_estimate:
        noise = removed_noise(pairs, before, after)
        spread = [max(map(abs, extremes)) for extremes in value_range(noise)]
        title = f"Removed, \N{PLUS-MINUS SIGN}{spread[0]:.3g}{' dB' if pairs[0].domain else ''}"
        panels[title] = picture_of(noise, [(-each, each) for each in spread])
    top, left, bottom, right = (edge / thumbnail_step(plan) for edge in detail_windows(plan)[index])
    sheet = _side_by_side(panels)
    if len(overview) < 3:  # a palette makes the file a third as large, and as quick to compress
        sheet = sheet.convert("L").point(lambda grey: min(grey, 254))
        sheet.putpalette([*np.repeat(range(255), 3).tolist(), *_MARK])
    corners = _GAP + left, _TITLE + top, _GAP + max(right - 1, left), _TITLE + max(bottom - 1, top)
    ImageDraw.Draw(sheet).rectangle(corners, outline=_MARK)
    sheet.save(buffer := io.BytesIO(), "PNG", compress_level=1, compress_type=zlib.Z_RLE)  # noise compresses no further
    return buffer.getvalue()


def _side_by_side(panels: dict[str, Image.Image]) -> Image.Image:
    """Return the panels in a row, each under its title."""
    widths = [max(panel.width, 150) + _GAP for panel in panels.values()]
    height = _TITLE + max(panel.height for panel in panels.values()) + _GAP
    sheet = Image.new("RGB", (_GAP + sum(widths), height), _BACKGROUND)
    for x, (title, panel) in zip(_GAP + np.cumsum([0, *widths[:-1]]), panels.items(), strict=True):
        ImageDraw.Draw(sheet).text((int(x), 7), title, _INK, ImageFont.load_default(15))
        sheet.paste(panel, (int(x), _TITLE), panel)
    return sheet


def _interest(window: np.ndarray) -> tuple[float, float]:
    """Return a key that ranks windows by their share of valid pixels, to a tenth, and then by their deviation."""
    valid = window[np.isfinite(window)]
    return round(valid.size / window.size, 1), float(valid.std(dtype=float)) if valid.size else 0.0
