"""One picture of a result: an overview, and a window at full resolution before, after, and what was removed."""

import io
from collections.abc import Callable, Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from stillscene.filters.core.geometry import Pixels
from stillscene.filters.radar.radiometry import in_domain, intensity_of
from stillscene.workers.planning.plan import Plan
from stillscene.workers.reports.chunk_stats import detail_windows, speckle_domain, thumbnail_step

_GAP, _TITLE = 10, 30
_BACKGROUND, _INK, _MARK = (18, 22, 30), (225, 230, 238), (255, 190, 60)


def for_display(plan: Plan) -> Callable[[np.ndarray], np.ndarray]:
    """Radar is shown in decibels."""
    domain = speckle_domain(plan)
    if domain is None:
        return lambda pixels: pixels
    return lambda pixels: np.where(np.isnan(pixels), np.nan, in_domain(intensity_of(pixels, domain), "db"))


def value_range(pixels: np.ndarray) -> list[tuple[float, float]]:
    """For each band, without its extremes."""
    return [
        tuple(np.quantile(valid, (0.01, 0.99)).tolist()) if (valid := band[np.isfinite(band)]).size else (0, 1)
        for band in pixels
    ]


def picture_of(pixels: np.ndarray, ranges: Sequence[Sequence[float]]) -> Image.Image:
    """The first three bands as colour, else the first as grey; clear where missing."""
    count = 3 if len(pixels) >= 3 else 1
    grey = [
        np.interp(np.nan_to_num(band), (low, max(high, np.nextafter(low, np.inf))), (0, 255))
        for band, (low, high) in zip(pixels[:count], ranges, strict=False)
    ]
    return Image.fromarray(np.dstack([*grey * (3 // count), 255 * np.isfinite(pixels[0])]).astype(np.uint8))


def make_quicklook(plan: Plan, thumbnail: Pixels, windows: Sequence[Pixels]) -> bytes:
    shown = for_display(plan)
    index = max(range(len(windows)), key=lambda index: _interest(shown(windows[index][1, 0])))
    before, after = shown(windows[index])
    ranges, removed = value_range(after), before - after
    spread = [max(map(abs, extremes)) for extremes in value_range(removed)]
    panels = {
        "Overview": picture_of(shown(thumbnail), value_range(shown(thumbnail))),
        "Before": picture_of(before, ranges),
        f"After {plan.filter_name}": picture_of(after, ranges),
        f"Removed, \N{PLUS-MINUS SIGN}{spread[0]:.3g}{' dB' * bool(speckle_domain(plan))}": picture_of(
            removed, [(-each, each) for each in spread]
        ),
    }
    top, left, bottom, right = (edge / thumbnail_step(plan) for edge in detail_windows(plan)[index])
    ImageDraw.Draw(panels["Overview"]).rectangle((left, top, max(right - 1, left), max(bottom - 1, top)), outline=_MARK)

    widths = [max(panel.width, 150) + _GAP for panel in panels.values()]
    sheet = Image.new(
        "RGB", (_GAP + sum(widths), _TITLE + max(panel.height for panel in panels.values()) + _GAP), _BACKGROUND
    )
    for x, (title, panel) in zip(_GAP + np.cumsum([0, *widths[:-1]]), panels.items(), strict=True):
        ImageDraw.Draw(sheet).text((int(x), 7), title, _INK, ImageFont.load_default(15))
        sheet.paste(panel, (int(x), _TITLE), panel)
    sheet.save(buffer := io.BytesIO(), "PNG", compress_level=1)
    return buffer.getvalue()


def _interest(window: np.ndarray) -> tuple[float, float]:
    valid = window[np.isfinite(window)]
    return round(valid.size / window.size, 1), float(valid.std(dtype=float)) if valid.size else 0.0
