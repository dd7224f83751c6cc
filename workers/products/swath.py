"""The polarisations of a Sentinel-1 swath as one part of a scene, whether they come from SAFE or EOPF."""

from collections.abc import Sequence
from typing import Any

from stillscene.filters.core.geometry import Box
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.inputs.sentinel_1.border_strip import strip_threshold
from stillscene.workers.inputs.sentinel_1.source import SentinelSource
from stillscene.workers.inputs.sentinel_1.tables import Tables
from stillscene.workers.inputs.stacking import stacked
from stillscene.workers.storage.location import Location

CO_POLARISED = "VV", "HH"


def swath_part(
    parts: Sequence[Part], tables: Sequence[Tables], guide: tuple[Part, Tables] | None, index: Location, opener: Opener
) -> Part:
    """Join the polarisations of one swath into one source, which calibrates them and masks the border strip.

    ``guide`` is a co-polarised image that is not among them, with its tables, in which to find the strip.
    """
    options, whole = opener.options, stacked(parts)
    images: Any = [part.source for part in parts] + ([guide[0].source] if guide else [])
    co_polarised = (number for number, band in enumerate(whole.bands) if band.name in CO_POLARISED)
    source = SentinelSource(
        url=index.url,
        shape=whole.shape[1:],
        images=tuple(images),
        tables=(*tables, guide[1]) if guide else tuple(tables),
        bands=len(parts),
        calibration=options.calibrate,
        guide=next(co_polarised, len(parts) if guide else 0),
    )
    for number in range(len(parts)):  # so that a table which is absent or damaged is refused now
        source.gain(number, Box(0, 0, 1, 1))
        if options.subtract_noise and not tables[number].is_subtracted:
            source.noise(number, Box(0, 0, 1, 1))
    # Once the noise is subtracted, calm water is as faint as the strip.
    if not whole.is_complex and options.nodata is None and not tables[0].is_subtracted:
        threshold = strip_threshold(source.read_guide, source.shape, source.tables[source.guide])
        source = source.model_copy(update={"faint": threshold})
    part = Part(index, source, whole)
    if options.calibrate:
        opener.notes.append(f"calibrated to {options.calibrate}")
        part = part.declared(tags={"calibration": options.calibrate})
    return part if whole.is_complex else _as_detected(part, is_calibrated=bool(options.calibrate))


def _as_detected(part: Part, is_calibrated: bool) -> Part:
    """Return a GRD's part as it is read: amplitude in counts, or float32 intensity once it is calibrated."""
    if not is_calibrated:
        return part.declared(quantity="amplitude").described(has_mask=True)
    part = part.declared(quantity="intensity", dtype="float32", missing=(), scale=1, offset=0)
    return part.described(has_mask=True, dtype="float32", nodata=None)
