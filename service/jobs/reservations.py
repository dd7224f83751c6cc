"""Which job may write each output that its owner chose. It is kept in the store, so all replicas agree.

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
    """The holders of the outputs under the output ``roots``."""

    def __init__(self, jobs: JobStore, roots: tuple[Location, ...]) -> None:
        self._jobs, self._roots = jobs, roots

    def reserve(self, output: Location, job_id: str) -> None:
        """Reserve an output. Raise ``RefusalError`` if an unfinished job writes it, a folder around it, or inside it.

        Each side writes its own mark before it looks for the other's, so two jobs never both pass.
        """
        folder, mark = self._folder(output), json.dumps({"format_version": 2, "job": job_id, "time": time.time()})
        number, holder = self._holder(folder)
        while holder != job_id:
            if holder and self._is_live(numbered(folder, number)):
                raise taken(output)
            with suppress(FileExistsError):
                numbered(folder, number + 1).create(mark.encode())
            number, holder = self._holder(folder)
        try:
            for outer in self._enclosing(output):
                (self._folder(outer) / "inside" / job_id).write(mark.encode())
                if self._is_held(outer) or outer.size() or zarr_mark(outer):
                    cause = f"{output} lies inside {outer}, which is a result itself"
                    raise RefusalError(409, f"{cause}: choose another output")
            inside = folder / "inside"
            if any(self._is_live(inside / name) for name in inside.files() if is_id(name)):
                raise RefusalError(409, f"an unfinished job is to write inside {output}: choose another output")
        except RefusalError:
            self.release(output, job_id)
            raise

    def is_taken_over(self, job: Job) -> bool:
        """Tell whether another job has reserved this job's output since, so that the file there is not its result."""
        return bool(job.output) and self._holder(self._folder(Location(job.output or "")))[1] not in (None, job.id)

    def release(self, output: Location, job_id: str) -> None:
        """Delete a job's marks on an output and on the folders around it."""
        for outer in self._enclosing(output):
            (self._folder(outer) / "inside" / job_id).delete_file()
        folder = self._folder(output)
        for name in [name for name in folder.files() if name.endswith(".json") and name[0].isdigit()]:
            with suppress(FileNotFoundError):
                if json.loads((folder / name).read())["job"] == job_id:
                    (folder / name).delete_file()

    def _folder(self, output: Location) -> Location:
        return self._jobs.root / "outputs" / sha256(output.resolved().url.encode()).hexdigest()

    def _enclosing(self, output: Location) -> list[Location]:
        """Return the folders around the output, below the roots, whose names could be those of outputs themselves."""
        place, found = output.resolved(), []
        while place != place.root and any(place.is_under(root) for root in self._roots):
            place = place.parent
            if place.suffix in FORMAT_BY_SUFFIX and not any(root.is_under(place) for root in self._roots):
                found.append(place)
        return found

    def _is_held(self, output: Location) -> bool:
        number, holder = self._holder(self._folder(output))
        return bool(holder) and self._is_live(numbered(self._folder(output), number))

    @staticmethod
    def _holder(folder: Location) -> tuple[int, str | None]:
        """Return the number of a folder's last mark and the job that it names, or -1 and None."""
        while (number := last_number(folder)) is not None:
            with suppress(FileNotFoundError):  # it has just been released
                return number, json.loads(numbered(folder, number).read())["job"]
        return -1, None

    def _is_live(self, file: Location) -> bool:
        """Tell whether the job that a mark names is unfinished, or is still being accepted."""
        with suppress(FileNotFoundError):
            mark = json.loads(file.read())
            job = self._jobs.find(mark["job"])
            return not job.has_ended if job else time.time() - mark["time"] < _ACCEPTING
        return False


def taken(output: Location) -> RefusalError:
    """Return the refusal for an output that another job holds."""
    return RefusalError(409, f"an unfinished job is to write {output}: choose another output")
