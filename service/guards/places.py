"""Where a request may read, write and call back."""

import re
from urllib.parse import urlsplit

from stillscene.filters.core.errors import InputError
from stillscene.service.refusals import RefusalError
from stillscene.service.settings import Settings
from stillscene.workers.errors import StorageError, UnreadableError
from stillscene.workers.inputs.raster import RasterSource
from stillscene.workers.inputs.references import INDEXES, driver_of, references_in
from stillscene.workers.storage import web
from stillscene.workers.storage.finder import Finder
from stillscene.workers.storage.location import Location

_MOST_FILES = 5000
_SIDECARS = ".ovr", ".OVR", ".msk", ".MSK"


class Places:
    """For one request of one owner."""

    def __init__(self, settings: Settings, owner: str) -> None:
        self._settings, self._uploads = settings, settings.store / "uploads" / owner
        self._vetted: set[Location] = set()
        self._finder = Finder()

    def scene(self, href: str) -> Location:
        """A relative path is taken from the first input root, unless it lies in a root as it is."""
        location, roots = Location.parse(href), self._settings.input_roots
        if roots and not href.startswith(("/", "~")) and "://" not in href and not self._may_read(location):
            location = Location.parse((roots[0] / href).url)
        self.check_readable(location)
        return location

    @property
    def first_root(self) -> Location | None:
        return next(iter(self._settings.input_roots), None)

    def check_readable(self, location: Location) -> None:
        if not _is_plain(location):
            raise RefusalError(403, f"{location} is no plain path or URL: leave out /vsi, < and ..")
        if not self._may_read(location):
            raise RefusalError(
                403, f"{location} is outside the input roots: upload it, or have the service given an --input-root"
            )

    @property
    def web_roots(self) -> list[str]:
        return [str(root) for root in self._settings.input_roots if root.is_web]

    def check_scene(self, location: Location, kind: str) -> None:
        """With every file that opening it would reach."""
        self.check_readable(location)
        if location.is_local and location.path.is_dir():
            for path in location.path.rglob("*"):
                if path.is_symlink() and (path.is_dir() or not self._may_read(Location(str(path)))):
                    raise _reaches_out(location)
        if kind == "GDAL":
            self._check_raster(location, is_top=True)
        elif kind == "HDF5":
            _check_hdf5(location)

    def output(self, href: str) -> Location:
        location, settings = Location.parse(href), self._settings
        if (
            not _is_plain(location)
            or location.is_under(settings.store)
            or re.search(r"/\.[^/]*\.partial/", location.url)  # another run's work
            or not any(location.is_under(root) and not root.is_under(location) for root in settings.output_roots)
        ):
            raise RefusalError(
                403,
                f"{location} is outside the output roots: leave output out, or have the service given an --output-root",
            )
        return location

    def check_callback(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            names = {parts.hostname, f"{parts.hostname}:{parts.port or (443 if parts.scheme == 'https' else 80)}"}
        except ValueError:
            raise InputError("a subscriber's address is no URL: check it") from None
        if (
            parts.scheme not in ("http", "https")
            or not re.fullmatch(r"[\w.:\[\]-]+", parts.netloc)
            or re.search(r"[^!-~]", url)
        ):
            raise InputError("a subscriber's address must be http:// or https://, with no password in it")
        if not names & {host.lower() for host in self._settings.callback_hosts}:
            raise RefusalError(
                403, f"the subscriber {parts.netloc} is not allowed: have the service given a --callback-host"
            )

    def _may_read(self, location: Location) -> bool:
        if not _is_plain(location):
            return False
        store = self._settings.store
        if location.is_under(store) or store.is_under(location.outer):  # it holds other owners' scenes
            return location.is_under(self._uploads)
        return any(map(location.is_under, self._settings.input_roots))

    def _check_raster(self, file: Location, *, is_top: bool = False) -> None:
        if file in self._vetted:
            return
        self._vetted.add(file)
        if len(self._vetted) > _MOST_FILES:
            raise InputError(f"the scene is made of more than {_MOST_FILES} files: split it")
        self.check_readable(file)
        self._check_sidecars(file)
        # The top file is opened by this driver alone. The others are opened by whichever GDAL likes.
        if (driver := driver_of(file)) is None or (driver == "ENVI" and not is_top):
            raise UnreadableError(
                f"cannot read {file}: it is corrupt, or in none of the formats that the service takes"
            )
        for target, is_image in references_in(file, driver):
            if target is None or not self._may_read(target):
                raise _reaches_out(file)
            if self._finder.size(target) and (is_image or driver_of(target) in INDEXES):
                self._check_raster(target)
        if not is_top and driver not in INDEXES and RasterSource(url=file.url, driver=driver).has_outside_overviews():
            raise _reaches_out(file)

    def _check_sidecars(self, file: Location) -> None:
        """GDAL looks beside a file for its header, geometry, mask and overviews."""
        if file.is_local and file.parent.path.is_dir():
            stem = file.name.partition(".")[0].lower()
            for path in file.parent.path.iterdir():
                if (
                    path.name.lower().startswith(stem)
                    and path.name[len(stem) :][:1] in "._"
                    and not self._may_read(Location(str(path)))
                    and path.is_symlink()
                    and path.suffix.lower() != file.suffix
                ):
                    raise _reaches_out(file)
        for suffix in _SIDECARS:
            if self._finder.size(sidecar := file.with_name(file.name + suffix)):
                self._check_raster(sidecar)


def _is_plain(location: Location) -> bool:
    """Without what GDAL or a web server would read as more than a name. A web address may have a query."""
    if location.member is not None:
        return "<" not in location.member and _is_plain(location.outer)
    if location.is_local:
        return not location.url.startswith("/vsi") and "<" not in location.url
    return web.is_plain(location.url) and (location.is_web or not set(location.url) & set("?"))


def _check_hdf5(file: Location) -> None:
    try:
        import h5py
    except ImportError:
        return  # opening the scene says what to install

    def reaches_out(name: str, link: object) -> bool | None:
        if isinstance(link, h5py.HardLink):
            return (
                bool(isinstance(member := opened[name], h5py.Dataset) and (member.external or member.is_virtual))
                or None
            )
        return isinstance(link, h5py.ExternalLink) or None

    try:
        with file.open() as handle, h5py.File(handle) as opened:
            if opened.visititems_links(reaches_out):
                raise _reaches_out(file)
    except StorageError:
        raise
    except (OSError, KeyError, RuntimeError):
        raise UnreadableError(f"cannot read {file}: it may be truncated or corrupt; fetch it again") from None


def _reaches_out(file: Location) -> RefusalError:
    return RefusalError(
        403,
        f"{file} refers to something outside the input roots, or in a way that cannot be checked: convert it to a "
        "GeoTIFF",
    )
