"""What the filters of polarimetric matrices share: finding which band is which element, and the noise of all."""

import math
from collections.abc import Sequence
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Pixels
from stillscene.filters.core.joint import OnMatrices
from stillscene.filters.core.matrix_form import (
    MatrixForm,
    diagonal_of,
    element_name,
    elements_of,
    matrix_form,
    usual_names,
)
from stillscene.filters.core.messages import option
from stillscene.filters.core.output_band import OutputBand
from stillscene.filters.core.parameters import listed, one_or_list
from stillscene.filters.core.survey import Survey
from stillscene.filters.noise.simulation import Correlation
from stillscene.filters.speckle.estimates import bands_speckle

Layout: TypeAlias = Annotated[
    Annotated[
        tuple[str, ...], Field(min_length=2, max_length=16), BeforeValidator(listed), one_or_list({"type": "string"})
    ]
    | None,
    Field(
        description="What each band of a matrix is: an element, as in `C11,C12_real,C12_imag,C22`, or a complex "
        "channel, as in `HH,HV,VV`. Left out, the bands' names say; without names, that is the order."
    ),
]


class MatrixLayout(OnMatrices):
    """The base of the filters whose field ``layout`` says which band is which element of a matrix."""

    @property
    def form(self) -> MatrixForm | None:
        return matrix_form(layout) if (layout := getattr(self, "layout", None)) else None

    @property
    def output_bands(self) -> list[OutputBand] | None:
        """The matrix's real elements, if the input is complex channels. A result holds no complex values."""
        if not (form := self.form) or not form.is_complex:
            return None
        diagonal = diagonal_of(form.size)
        return [
            OutputBand(name, estimates=diagonal.index(place) if place in diagonal else None)
            for place, name in enumerate(form.names)
        ]

    def noisy_reference(self, pixels: np.ndarray) -> Pixels:
        if (form := self.form) and form.is_complex:
            return form.elements(pixels)[diagonal_of(form.size)]
        return np.square(pixels.real) + np.square(pixels.imag) if np.iscomplexobj(pixels) else pixels


def find_layout(survey: Survey, given: Sequence[str] | None) -> tuple[str, ...]:
    """Return the element or channel that each band is: as given, as the bands are named, or in the usual order."""
    named, is_complex = [element_name(name) for name in survey.names], survey.dtype.kind == "c"
    polarisations = [meaning.polarisation for meaning in survey.meanings]
    if given or (named and all(named)):
        layout = list(given or filter(None, named))
    elif is_complex:
        usual = ["HH", "HV", "VH", "VV"] if survey.bands == 4 else [f"k{band + 1}" for band in range(survey.bands)]
        layout = list(filter(None, polarisations)) if polarisations and all(polarisations) else usual
    elif survey.bands in (4, 9, 16) and not any(polarisations):
        layout = usual_names(math.isqrt(survey.bands))
    else:
        raise InputError(
            f"these {survey.bands} real bands are no matrix: give the 4 elements of C2, the 9 of C3 or T3, or complex "
            "channels; sar-bayes takes intensities"
        )
    if len(layout) != survey.bands or matrix_form(layout).is_complex != is_complex:
        raise InputError(
            f"{','.join(layout)} does not suit {survey.bands} bands of {survey.dtype}: name each band in layout"
        )
    return tuple(layout)


def check_elements(form: MatrixForm, windows: Sequence[np.ndarray]) -> None:
    """Raise ``InputError`` if the bands seem to be in another order than ``form`` assumes.

    In a covariance matrix, no element's square exceeds the product of the powers of its row and its column.
    """
    planes = np.concatenate([form.elements(window).reshape(form.size**2, -1) for window in windows], axis=1)
    planes = planes[:, np.isfinite(planes).all(axis=0)].astype(float)
    powers = planes[diagonal_of(form.size)]
    bounds = np.array([powers[row] * powers[column] for row, column, _ in elements_of(form.size)])
    if planes.size and np.mean((np.square(planes) > 1.1 * bounds).any(axis=0) | (powers < 0).any(axis=0)) > 0.3:
        raise InputError(
            f"taken as {', '.join(form.names[:4])}, …, most pixels are no covariance matrix: give the bands' order "
            f"as {option('layout', 'C11,C22,C12_real,C12_imag')}, or the like, and linear values",
            option="layout",
        )


def matrix_speckle(
    form: MatrixForm, windows: Sequence[np.ndarray], looks: float | None = None
) -> tuple[float, Correlation]:
    """Return the looks and the correlation that are typical of the powers on the diagonal. The looks may be known."""
    powers = [form.elements(window)[diagonal_of(form.size)] for window in windows]
    found = bands_speckle(powers, (looks,) * form.size if looks else None, (0.0,) * form.size)
    return float(np.median(found.looks)), found.correlation
