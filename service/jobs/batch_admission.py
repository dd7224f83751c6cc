"""From a request to an accepted batch. No scene is opened: each is planned, and may fail, as its job starts."""

import json
import posixpath
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from stillscene.filters.core.errors import InputError
from stillscene.filters.registry import filter_class, is_auto, make_filter
from stillscene.service.guards.places import Places
from stillscene.service.identity.digests import batch_identity
from stillscene.service.jobs.admission import Order, key_of, same_request
from stillscene.service.jobs.batches import MOST_SCENES, Batch, BatchScene
from stillscene.service.jobs.ids import batch_id_in, id_in_batch, new_batch_id
from stillscene.service.jobs.store import JobStore
from stillscene.service.refusals import RefusalError, still_loading
from stillscene.service.settings import LARGEST_BATCH_BODY, Settings
from stillscene.service.telemetry import log
from stillscene.workers.errors import one_line
from stillscene.workers.inputs.opener import Opener
from stillscene.workers.opening.listing import scenes_under
from stillscene.workers.request import Options
from stillscene.workers.storage.location import Location


class Sources(NamedTuple):
    """Is where a batch's scenes come from."""

    scenes: Sequence[BatchScene]  # one whose only file ends in a slash stands for all the scenes under it
    items: str | dict[str, Any] | None  # a STAC ItemCollection, or its address


@dataclass(frozen=True)
class BatchAdmission:
    jobs: JobStore
    settings: Settings

    def accept(self, name: str, order: Order, sources: Sources, base_url: str, idempotency_key: str | None) -> Batch:
        batch_id, key = new_batch_id(), key_of(order.owner, idempotency_key)
        identity = batch_identity(
            name, order.terms, [(each.files, each.choices) for each in sources.scenes], sources.items
        )
        earlier = key and self.jobs.reserved(key)
        if earlier and (batch := self.jobs.batches.find(same_request(earlier, identity))):
            return batch
        order, places = self._checked(order), Places(self.settings, order.owner)
        listed = [each for scene in sources.scenes for each in _expanded(scene, places)]
        items = list(_items(sources.items, places)) if sources.items else []
        self._check_room(order.owner, len(listed) + len(items))
        self.jobs.health.restore_reserve()
        if key:
            batch_id = same_request(self.jobs.reserve(key, batch_id, identity.digest), identity)
        uploads = self.jobs.root / "uploads" / order.owner
        for item in items:
            file = uploads / id_in_batch(batch_id, len(listed)) / f"{_safe(item['id'])}.json"
            problem = None if item["assets"] else f"the item {item['id']} has no asset: give one that has"
            listed.append(BatchScene(files=(file.url,), item=item, problem=problem))
        template = order.unplanned_job(id_in_batch(batch_id, 0), base_url, key)
        template = template.model_copy(update={"batch": batch_id, "batch_name": name})
        self.jobs.mark(batch_id)
        self.jobs.batches.create(Batch(id=batch_id, template=template, scenes=tuple(listed)))
        log(f"accepted a batch of {len(listed)} scenes", batch_id)
        if batch := self.jobs.active_batch(batch_id):
            return batch
        raise still_loading()

    def _checked(self, order: Order) -> Order:
        """What would fail every scene is refused at once."""
        places, request = Places(self.settings, order.owner), order.request
        for url in order.subscriber.values():
            places.check_callback(url)
        if not is_auto(request.filter):
            make_filter(request.filter, request.parameters)
            order = replace(order, request=request.model_copy(update={"filter": filter_class(request.filter).name}))
        if not order.output:
            return order
        folder = places.output(f"{order.output.rstrip('/')}/scene.tif").parent
        is_new = folder.is_local and not folder.path.is_dir()
        if re.search(r"(?i)\.(tiff?|zarr)" + ("(/|$)" if is_new else "$"), folder.url):
            raise InputError(f"a batch's output is a folder, and {folder} is named like a result: choose another")
        if is_new:
            try:
                folder.path.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"cannot create the folder {folder} ({error.strerror}): choose another") from None
        return replace(order, output=folder.url)

    def _check_room(self, owner: str, count: int) -> None:
        if not count:
            raise InputError("the batch has no scene: give scenes, a prefix or items")
        if count > MOST_SCENES:
            raise RefusalError(413, f"the batch has {count:,} scenes, and the limit is {MOST_SCENES:,}: split it")
        active = self.jobs.batches.active
        waiting = sum(
            entry.owner == owner and batch_id_in(entry.id) in active for entry in self.jobs.catalogue.unfinished()
        )
        if waiting + count > self.settings.max_owner_scenes:
            raise RefusalError(
                429 if waiting else 413,
                f"{waiting:,} scenes of your batches are waiting, and these {count:,} would take that over "
                f"{self.settings.max_owner_scenes:,}: send fewer, or try again later",
                headers={"Retry-After": "300"},
            )


def _expanded(scene: BatchScene, places: Places) -> list[BatchScene]:
    if len(scene.files) == 1 and scene.files[0].endswith("/") and not scene.files[0].startswith("http"):
        found = scenes_under(places.scene(scene.files[0].rstrip("/") or "/"))
        return [scene.model_copy(update={"files": (each.url,)}) for each in found]
    try:
        for href in scene.files:
            Location.parse(href)
    except InputError as error:  # the address may hold a password, so it is not kept
        return [BatchScene(files=("unusable address",), problem=one_line(error))]
    return [scene]


def _items(items: str | dict[str, Any], places: Places) -> Iterator[dict[str, Any]]:
    """Gives each item with only what is needed to open it, from anywhere."""
    folder = None
    if isinstance(items, str):
        file = Opener(Options(), [], places).reached(places.scene(items))
        if not 0 < (file.size() or 0) <= LARGEST_BATCH_BODY:
            raise InputError(f"{file} is absent, empty or over {LARGEST_BATCH_BODY >> 20} MiB: check it, or split it")
        try:
            items, folder = json.loads(file.read()), file.parent
        except (ValueError, RecursionError):
            raise InputError(f"{file} is not JSON: give a STAC ItemCollection") from None
    features = items.get("features") if isinstance(items, dict) else None
    if not isinstance(features, list):
        raise InputError("items has no list of features: give a STAC ItemCollection")
    for number, feature in enumerate(features, 1):
        item = _mapping(feature)
        links = (_mapping(each) for each in item["links"]) if isinstance(item.get("links"), list) else ()
        home = next((each.get("href") for each in links if each.get("rel") == "self"), None)
        home = home if isinstance(home, str) and re.match(r"/|\w+://[^@/]*/", home) else None
        base = Location(home).parent if home else folder
        assets = {
            key: asset | {"href": _absolute(asset["href"], base, places)}
            for key, asset in _mapping(item.get("assets")).items()
            if isinstance(_mapping(asset).get("href"), str)
        }
        dates = {key: each for key, each in _mapping(item.get("properties")).items() if key.endswith("datetime")}
        name = str(item.get("id") or f"item-{number}")
        yield {"type": "Feature", "id": name, "properties": dates, "assets": assets, "home": home}


def _mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _absolute(href: str, folder: Location | None, places: Places) -> str:
    """The guards see the address when the item is opened."""
    if "://" in href or href.startswith("/") or not (folder := folder or places.first_root):
        return href
    return (folder.root / posixpath.normpath(f"/{folder.path_from_root}/{href}").lstrip("/")).url


def _safe(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", name)[:120].strip(".") or "item"
