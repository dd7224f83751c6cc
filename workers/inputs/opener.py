"""The ``Opener`` through which readers open every file, so that the service's guard sees each of them first."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol
from xml.etree import ElementTree

from stillscene.filters.core.errors import InputError
from stillscene.workers.inputs.description import Description
from stillscene.workers.inputs.labelled import labelled_sources
from stillscene.workers.inputs.raster import raster_source
from stillscene.workers.inputs.references import driver_of, head_of, target_of, text_of, xml_of
from stillscene.workers.inputs.scene import Source
from stillscene.workers.request import Options
from stillscene.workers.storage.finder import finder_for
from stillscene.workers.storage.location import Location


class Guard(Protocol):
    """A check on the locations that a request may read. Its methods raise an error to refuse one."""

    @property
    def web_roots(self) -> Sequence[str]:
        """The URL prefixes to which redirects may lead."""

    def check_readable(self, location: Location) -> None:
        """Check a location before storage is asked anything about it."""

    def check_scene(self, location: Location, kind: str) -> None:
        """Check a file or store before a library opens it. ``kind`` is "GDAL", or an array format such as "Zarr"."""


class Part(NamedTuple):
    """One source of a scene, with the file that it was opened from and its description."""

    file: Location
    source: Source
    description: Description

    def declared(self, **facts: Any) -> "Part":
        """Return the part with fields of all its bands replaced by what its product declares."""
        bands = tuple(band.model_copy(update=facts) for band in self.description.bands)
        return self.described(bands=bands)

    def described(self, **changes: Any) -> "Part":
        """Return the part with some fields of its description changed."""
        return self._replace(description=self.description.model_copy(update=changes))


@dataclass
class Opener:
    """One opening of a scene: the user's options, the guard, and the notes that are gathered on the way."""

    options: Options
    notes: list[str]
    guard: Guard | None = None
    aligns: bool = False  # whether files on one grid may differ in extent
    opened_as: str = field(default_factory=lambda: uuid.uuid4().hex)  # keys the caches, so none outlives an opening
    texts: list[Location] = field(default_factory=list)  # the indexes and annotations that were read

    def with_options(self, **changes: Any) -> "Opener":
        """Return an opener with some options changed, which shares this one's notes and texts."""
        return replace(self, options=self.options.model_copy(update=changes))

    def permitted(self, location: Location) -> Location:
        """Return ``location`` once the guard, if there is one, has let it be read."""
        if self.guard:
            self.guard.check_readable(location)
        return location

    def reached(self, location: Location) -> Location:
        """Return the location that a user or an index named, after any lasting redirect. The guard sees each step."""
        return self.permitted(location).after_redirects(self.permitted, self.guard.web_roots if self.guard else None)

    def beside(self, index: Location, path: str) -> Location:
        """Return the file that an index names by ``path``. Raise ``InputError`` unless that is a plain path."""
        if not (file := target_of(path.strip(), index.parent)):
            raise InputError(f"{index} names '{path[:80]}', which is no plain path: fetch the product again")
        return self.permitted(file)

    def has(self, file: Location) -> bool:
        """Tell whether the file exists and is not empty."""
        return bool(finder_for(self.opened_as).size(self.permitted(file)))

    def text(self, file: Location) -> str:
        """Return the content of a metadata file as text, and record the file in ``texts``."""
        self.texts.append(file)
        return text_of(self.permitted(file)).decode("utf-8-sig", "replace")

    def xml(self, file: Location) -> ElementTree.Element:
        """Return the root element of an XML file, and record the file in ``texts``."""
        self.texts.append(file)
        return xml_of(self.permitted(file))

    def raster(self, file: Location, options: Options | None = None, head: bytes | None = None) -> Part:
        """Open a file with GDAL: all its bands, or those that ``options`` choose. ``head`` is its first bytes."""
        if self.guard:
            self.guard.check_scene(file, "GDAL")
        driver = driver_of(file, head or head_of(file))
        return Part(file, *raster_source(file, driver, options or Options(), self.opened_as).described_with_sidecars())

    def arrays(self, file: Location, kind: str, options: Options) -> list[Part]:
        """Open the variables that ``options`` choose in a dataset. The guard must already have checked the file."""
        return [Part(file, each, each.describe()) for each in labelled_sources(file, kind, options, self.opened_as)]
