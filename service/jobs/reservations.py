"""Which job may write each output that its owner chose. All replicas agree on that, as it is kept in the store.

outputs/DIGEST/NUMBER.json  the last names the job that holds the output
outputs/DIGEST/inside/ID    a job that writes below it
"""

import json
import time
from contextlib import suppress
from hashlib import sha256

from stillscene.service.jobs.ids import is_id
from stillscene.service.jobs.records import Job
from stillscene.service.jobs.store import JobStore, last_number, numbered
from stillscene.service.refusals import RefusalError
from stillscene.workers.inputs.formats import zarr_mark
from stillscene.workers.request import FORMAT_BY_SUFFIX
from stillscene.workers.storage.location import Location

_ACCEPTING = 60  # seconds for which a job that has no record yet may still get one


class Reservations:
    def __init__(self, jobs: JobStore, roots: tuple[Location, ...]) -> None:
        self._jobs, self._roots = jobs, roots

    def reserve(self, output: Location, job_id: str) -> None:
        """Raise ``RefusalError`` if another unfinished job writes the output, around it or inside it.

        Each side writes its own mark before it looks for the other's, so two jobs never both pass.
        """
        folder, mark = self._folder(output), json.dumps({"format_version": 2, "job": job_id, "time": time.time()})
        while (holder := self._holder(folder))[1] != job_id:
            if holder[1] and self._is_live(numbered(folder, holder[0])):
                raise taken(output, output)
            with suppress(FileExistsError):
                numbered(folder, holder[0] + 1).create(mark.encode())
        try:
            for outer in self._enclosing(output):
                (self._folder(outer) / "inside" / job_id).write(mark.encode())
                number, other = self._holder(self._folder(outer))
                if (other and self._is_live(numbered(self._folder(outer), number))) or outer.size() or zarr_mark(outer):
                    raise taken(output, outer)
            inside = folder / "inside"
            if any(self._is_live(inside / name) for name in inside.files() if is_id(name)):
                raise RefusalError(409, f"an unfinished job is to write inside {output}: choose another output")
        except RefusalError:
            self.release(output, job_id)
            raise

    def is_taken_over(self, job: Job) -> bool:
        """Whether the job's result was removed, and what lies there now is another job's."""
        return bool(job.output) and self._holder(self._folder(Location(job.output or "")))[1] not in (None, job.id)

    def release(self, output: Location, job_id: str) -> None:
        for outer in self._enclosing(output):
            (self._folder(outer) / "inside" / job_id).delete_file()
        folder = self._folder(output)
        for name in [name for name in folder.files() if name.endswith(".json") and name[0].isdigit()]:
            with suppress(FileNotFoundError):
                if json.loads((folder / name).read())["job"] == job_id:
                    (folder / name).delete_file()

    def _folder(self, output: Location) -> Location:
        place = str(output.path.resolve()) if output.is_local else output.url
        return self._jobs.root / "outputs" / sha256(place.encode()).hexdigest()

    def _enclosing(self, output: Location) -> list[Location]:
        """Gives the folders around the output that could be outputs themselves."""
        place, found = Location(str(output.path.resolve())) if output.is_local else output, []
        while place != place.root and any(place.is_under(root) for root in self._roots):
            if (place := place.parent).suffix in FORMAT_BY_SUFFIX and not any(
                root.is_under(place) for root in self._roots
            ):
                found.append(place)
        return found

    @staticmethod
    def _holder(folder: Location) -> tuple[int, str | None]:
        while (number := last_number(folder)) is not None:
            with suppress(FileNotFoundError):  # it has just been released
                return number, json.loads(numbered(folder, number).read())["job"]
        return -1, None

    def _is_live(self, file: Location) -> bool:
        with suppress(FileNotFoundError):
            job = self._jobs.find((mark := json.loads(file.read()))["job"])
            return not job.has_ended if job else time.time() - mark["time"] < _ACCEPTING
        return False


def taken(output: Location, held: Location) -> RefusalError:
    if held == output:
        return RefusalError(409, f"an unfinished job is to write {output}: choose another output")
    return RefusalError(409, f"{output} lies inside {held}, which is a result itself: choose another output")
