"""Where a request may read, write and call back."""

import re
from urllib.parse import urlsplit

from stillscene.filters.core.errors import InputError
from stillscene.service.refusals import RefusalError
from stillscene.service.settings import Settings
from stillscene.workers.errors import StorageError, UnreadableError
from stillscene.workers.inputs.raster import RasterSource
from stillscene.workers.inputs.references import INDEXES, driver_of, references_in
from stillscene.workers.storage.finder import Finder
from stillscene.workers.storage.location import Location

_MOST_FILES = 5000
_SIDECARS = ".ovr", ".OVR", ".msk", ".MSK"


class Places:
    """The guard of the paths and URLs in one request of one owner. It refuses what is not allowed with 403."""

    def __init__(self, settings: Settings, owner: str) -> None:
        self._settings, self._uploads = settings, settings.store / "uploads" / owner
        self._vetted: set[Location] = set()
        self._finder = Finder()

    def scene(self, href: str) -> Location:
        """Return the location of an input, if the owner may read it.

        A relative path starts from the first input root, unless it lies in a root as it is.
        """
        location, roots = Location.parse(href), self._settings.input_roots
        is_relative = not href.startswith(("/", "~")) and "://" not in href
        if roots and is_relative and not self._may_read(location):
            location = Location.parse((roots[0] / href).url)
        self.check_readable(location)
        return location

    @property
    def first_root(self) -> Location | None:
        """The input root from which relative paths start."""
        return next(iter(self._settings.input_roots), None)

    def check_readable(self, location: Location) -> None:
        """Refuse a location unless it lies under an input root, or among the owner's uploads."""
        if not location.is_plain:
            raise RefusalError(403, f"{location} is no plain path or URL: leave out /vsi, < and ..")
        if not self._may_read(location):
            raise RefusalError(403, f"{location} is outside the input roots: upload it, or ask the operator to add one")

    @property
    def web_roots(self) -> list[str]:
        """The input roots that are web addresses. A redirect must stay under one of them."""
        return [str(root) for root in self._settings.input_roots if root.is_http]

    def check_scene(self, location: Location, kind: str) -> None:
        """Refuse a scene unless the owner may read every file that the reader of this ``kind`` would reach."""
        self.check_readable(location)
        if location.local_path and location.is_directory():
            for path in location.local_path.rglob("*"):
                if path.is_symlink() and (path.is_dir() or not self._may_read(Location(str(path)))):
                    raise _reaches_out(location)
        if kind == "GDAL":
            self._check_raster(location, is_top=True)
        elif kind == "HDF5":
            _check_hdf5(location)

    def output(self, href: str) -> Location:
        """Return the location of a chosen output, if it lies inside an output root and outside the store."""
        location, settings = Location.parse(href), self._settings
        is_in_work_folder = re.search(r"/\.[^/]*\.partial/", location.url)  # of another run
        is_forbidden = not location.is_plain or location.is_under(settings.store) or is_in_work_folder
        roots = (root for root in settings.output_roots if location.is_under(root) and not root.is_under(location))
        if is_forbidden or not any(roots):
            cure = "leave output out, or ask the operator to add one"
            raise RefusalError(403, f"{location} is outside the output roots: {cure}")
        return location

    def check_callback(self, url: str) -> None:
        """Refuse a subscriber's address unless it is a plain HTTP or HTTPS URL on a callback host."""
        try:
            parts = urlsplit(url)
            names = {parts.hostname, f"{parts.hostname}:{parts.port or (443 if parts.scheme == 'https' else 80)}"}
        except ValueError:
            raise InputError("a subscriber's address is no URL: check it") from None
        is_plain = re.fullmatch(r"[\w.:\[\]-]+", parts.netloc) and re.fullmatch(r"[!-~]+", url)
        if parts.scheme not in ("http", "https") or not is_plain:
            raise InputError("a subscriber's address must be http:// or https://, with no password in it")
        if not names & {host.lower() for host in self._settings.callback_hosts}:
            cure = "ask the operator to add it to the callback hosts"
            raise RefusalError(403, f"the subscriber {parts.netloc} is not allowed: {cure}")

    def _may_read(self, location: Location) -> bool:
        if not location.is_plain:
            return False
        store = self._settings.store
        if location.is_under(store) or store.is_under(location.outer):  # it holds other owners' scenes
            return location.is_under(self._uploads)
        return any(map(location.is_under, self._settings.input_roots))

    def _check_raster(self, file: Location, *, is_top: bool = False) -> None:
        """Check a raster and all that GDAL would open with it. ``is_top`` marks the file that the request names."""
        if file in self._vetted:
            return
        self._vetted.add(file)
        if len(self._vetted) > _MOST_FILES:
            raise InputError(f"the scene is made of more than {_MOST_FILES} files: split it")
        self.check_readable(file)
        self._check_sidecars(file)
        # The top file is opened by this driver alone. GDAL chooses the driver for the others itself.
        driver = driver_of(file)
        if driver is None or (driver == "ENVI" and not is_top):
            raise UnreadableError(f"cannot read {file}: it is corrupt, or in no format that the service takes")
        self._check_references(file, driver)
        if not is_top and driver not in INDEXES and RasterSource(url=file.url, driver=driver).has_outside_overviews():
            raise _reaches_out(file)

    def _check_references(self, file: Location, driver: str) -> None:
        """Check each file that a VRT or a product's index names."""
        for target, is_image in references_in(file, driver):
            if target is None or not self._may_read(target):
                raise _reaches_out(file)
            if self._finder.size(target) and (is_image or driver_of(target) in INDEXES):
                self._check_raster(target)

    def _check_sidecars(self, file: Location) -> None:
        """Check the files beside a raster, where GDAL looks for its header, georeferencing, mask and overviews."""
        folder = file.parent.local_path
        if file.local_path and folder and folder.is_dir():
            stem = file.name.partition(".")[0].lower()
            for path in folder.iterdir():
                shares_stem = path.name.lower().startswith(stem) and path.name[len(stem) :][:1] in ("", ".", "_")
                is_sidecar = shares_stem and path.suffix.lower() != file.suffix
                if is_sidecar and path.is_symlink() and not self._may_read(Location(str(path))):
                    raise _reaches_out(file)
        for suffix in _SIDECARS:
            if self._finder.size(sidecar := file.with_name(file.name + suffix)):
                self._check_raster(sidecar)


def _check_hdf5(file: Location) -> None:
    """Refuse an HDF5 file that has external links, external storage or virtual datasets."""
    try:
        import h5py
    except ImportError:
        return  # opening the scene says what to install

    def reaches_out(name: str, link: object) -> bool | None:
        member = opened[name] if isinstance(link, h5py.HardLink) else None
        has_outside_data = isinstance(member, h5py.Dataset) and (member.external or member.is_virtual)
        return True if has_outside_data or isinstance(link, h5py.ExternalLink) else None  # None continues the visit

    try:
        with file.open() as handle, h5py.File(handle) as opened:
            if opened.visititems_links(reaches_out):
                raise _reaches_out(file)
    except StorageError:
        raise
    except (OSError, KeyError, RuntimeError):
        raise UnreadableError(f"cannot read {file}: it may be truncated or corrupt; fetch it again") from None


def _reaches_out(file: Location) -> RefusalError:
    cause = f"{file} refers to something outside the input roots, or in a way that cannot be checked"
    return RefusalError(403, f"{cause}: convert it to a GeoTIFF")
