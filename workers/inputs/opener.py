"""What a product's reader opens its files with, so that the service's guard sees each of them first."""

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
from stillscene.workers.storage import web
from stillscene.workers.storage.finder import finder_for
from stillscene.workers.storage.location import Location


class Guard(Protocol):
    """Raises to refuse a place."""

    @property
    def web_roots(self) -> Sequence[str]:
        """Where redirects may lead."""

    def check_readable(self, location: Location) -> None:
        """Sees each place before it is asked for anything."""

    def check_scene(self, location: Location, kind: str) -> None:
        """Sees each file or store before a library opens it. ``kind`` is GDAL, or a kind of labelled array."""


class Part(NamedTuple):
    """One source of a scene."""

    file: Location
    source: Source
    description: Description

    def declared(self, **facts: Any) -> "Part":
        """Gives the part with what its product says of each band."""
        bands = tuple(band.model_copy(update=facts) for band in self.description.bands)
        return self.described(bands=bands)

    def described(self, **changes: Any) -> "Part":
        return self._replace(description=self.description.model_copy(update=changes))


@dataclass
class Opener:
    selection: Options
    notes: list[str]
    guard: Guard | None = None
    aligns: bool = False  # whether files on one grid may differ in extent
    opened_as: str = field(default_factory=lambda: uuid.uuid4().hex)
    texts: list[Location] = field(default_factory=list)  # the indexes and annotations that were read

    def choosing(self, selection: Options) -> "Opener":
        return replace(self, selection=selection)

    def permitted(self, location: Location) -> Location:
        if self.guard:
            self.guard.check_readable(location)
        return location

    def reached(self, location: Location) -> Location:
        """Gives the place that a user or an index named, after any lasting redirect."""
        if not self.permitted(location).is_web:
            return location
        roots = self.guard.web_roots if self.guard else web.ANYWHERE
        return Location(web.lasting_url(location.url, lambda url: self.permitted(Location.parse(url)), roots))

    def beside(self, index: Location, path: str) -> Location:
        """Gives the file that an index names."""
        if not (file := target_of(path.strip(), index.parent)):
            raise InputError(f"{index} names '{path[:80]}', which is no plain path: fetch the product again")
        return self.permitted(file)

    def has(self, file: Location) -> bool:
        """Whether the file is there, and not empty."""
        return bool(finder_for(self.opened_as).size(self.permitted(file)))

    def text(self, file: Location) -> str:
        self.texts.append(file)
        return text_of(self.permitted(file)).decode("utf-8-sig", "replace")

    def xml(self, file: Location) -> ElementTree.Element:
        self.texts.append(file)
        return xml_of(self.permitted(file))

    def raster(self, file: Location, selection: Options | None = None, head: bytes | None = None) -> Part:
        """Gives all the bands of a file that GDAL reads, or those of ``selection``."""
        if self.guard:
            self.guard.check_scene(file, "GDAL")
        driver = driver_of(file, head or head_of(file))
        return Part(file, *raster_source(file, driver, selection or Options(), self.opened_as).described())

    def arrays(self, file: Location, kind: str, selection: Options) -> list[Part]:
        """The guard must have seen the file."""
        return [Part(file, each, each.describe()) for each in labelled_sources(file, kind, selection, self.opened_as)]
