"""From a request to an accepted batch. No scene is opened: each is planned, and may fail, as its job starts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from stillscene.filters.core.errors import InputError
from stillscene.filters.registry import filter_class, is_auto, make_filter
from stillscene.service.guards.places import Places
from stillscene.service.identity.digests import batch_identity
from stillscene.service.jobs.admission import Order, key_of
from stillscene.service.jobs.batches.items import items_of
from stillscene.service.jobs.batches.records import MOST_SCENES, Batch, BatchScene
from stillscene.service.jobs.ids import id_in_batch, new_batch_id
from stillscene.service.jobs.store import JobStore
from stillscene.service.refusals import RefusalError, still_loading
from stillscene.service.settings import Settings
from stillscene.service.telemetry import log
from stillscene.workers.errors import one_line
from stillscene.workers.opening.listing import scenes_under
from stillscene.workers.storage.location import Location


class Sources(NamedTuple):
    """The scenes that a request for a batch names."""

    scenes: Sequence[BatchScene]  # one whose only file ends in a slash stands for all the scenes under it
    items: str | dict[str, Any] | None  # a STAC ItemCollection, or its address


@dataclass(frozen=True)
class BatchAdmission:
    """The checks that make a request into a batch."""

    jobs: JobStore
    settings: Settings

    def accept(self, name: str, order: Order, sources: Sources, base_url: str, idempotency_key: str | None) -> Batch:
        """Check and store a batch, or raise the refusal. A repeated idempotency key returns the first batch."""
        batch_id, key = new_batch_id(), key_of(order.owner, idempotency_key)
        scene_terms = [(each.files, each.choices) for each in sources.scenes]
        identity = batch_identity(name, order, scene_terms, sources.items)
        earlier = self.jobs.bound_id(key, identity)
        if earlier and (batch := self.jobs.find_batch(earlier)):
            return batch
        order, places = self._checked(order), Places(self.settings, order.owner)
        listed = [each for scene in sources.scenes for each in _expanded(scene, places)]
        items = items_of(sources.items, places) if sources.items else []
        self._check_room(order.owner, len(listed) + len(items))
        self.jobs.health.restore_reserve()
        batch_id = self.jobs.bind_key(key, batch_id, identity)
        uploads = self.jobs.root / "uploads" / order.owner
        for item in items:
            file = uploads / id_in_batch(batch_id, len(listed)) / f"{_file_stem(item['id'])}.json"
            problem = None if item["assets"] else f"the item {item['id']} has no asset: give one that has"
            listed.append(BatchScene(files=(file.url,), item=item, problem=problem))
        template = order.unplanned_job(id_in_batch(batch_id, 0), base_url, key)
        template = template.model_copy(update={"batch": batch_id, "batch_name": name})
        self.jobs.mark(batch_id)
        self.jobs.batches.create(Batch(id=batch_id, template=template, scenes=tuple(listed)))
        log(f"accepted a batch of {len(listed)} scenes", batch_id)
        if active := self.jobs.active_batch(batch_id):
            return active.batch
        raise still_loading()

    def _checked(self, order: Order) -> Order:
        """Return the order with its filter's own name and its folder's full URL. Refuse what would fail every scene."""
        places, request = Places(self.settings, order.owner), order.request
        for url in order.subscriber.values():
            places.check_callback(url)
        if not is_auto(request.filter):
            make_filter(request.filter, request.parameters)
            order = replace(order, request=request.model_copy(update={"filter": filter_class(request.filter).name}))
        return replace(order, output=_output_folder(order.output, places).url) if order.output else order

    def _check_room(self, owner: str, count: int) -> None:
        """Refuse a batch of ``count`` scenes if it is empty, too large, or would take its owner over the limit."""
        if not count:
            raise InputError("the batch has no scene: give scenes, a prefix or items")
        if count > MOST_SCENES:
            raise RefusalError(413, f"the batch has {count:,} scenes, and the limit is {MOST_SCENES:,}: split it")
        waiting = sum(entry.owner == owner for entry in self.jobs.catalogue.unfinished_in_batches())
        if waiting + count > self.settings.max_owner_scenes:
            raise RefusalError(
                429 if waiting else 413,
                f"{waiting:,} scenes of your batches are waiting, and these {count:,} would take that over "
                f"{self.settings.max_owner_scenes:,}: send fewer, or try again later",
                headers={"Retry-After": "300"},
            )


def _output_folder(href: str, places: Places) -> Location:
    """Return the folder for a batch's results. On a disk, create it if it is missing."""
    folder = places.output(f"{href.rstrip('/')}/scene.tif").parent
    is_new = folder.is_missing_directory()
    if re.search(r"(?i)\.(tiff?|zarr)" + ("(/|$)" if is_new else "$"), folder.url):
        raise InputError(f"a batch's output is a folder, and {folder} is named like a result: choose another")
    try:
        folder.make_directory()
    except OSError as error:
        raise InputError(f"cannot create the folder {folder} ({error.strerror}): choose another") from None
    return folder


def _expanded(scene: BatchScene, places: Places) -> list[BatchScene]:
    """Return the scenes under a prefix, or else the scene itself, with a ``problem`` if its address is unusable."""
    if len(scene.files) == 1 and scene.files[0].endswith("/") and not scene.files[0].startswith("http"):
        found = scenes_under(places.scene(scene.files[0].rstrip("/") or "/"))
        return [scene.model_copy(update={"files": (each.url,)}) for each in found]
    try:
        for href in scene.files:
            Location.parse(href)
    except InputError as error:  # the address may hold a password, so it is not kept
        return [BatchScene(files=("unusable address",), problem=one_line(error))]
    return [scene]


def _file_stem(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", name)[:120].strip(".") or "item"
