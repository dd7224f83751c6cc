"""SeaweedFS, which Compose runs, gives the job store the conditional writes that it relies on."""

from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

FILES, WRITERS = 12, 3


def test_exactly_one_of_racing_writers_creates_a_file(s3):
    files = [s3 / f"{number}/record" for number in range(FILES)]
    starts = {file.url: Barrier(WRITERS, timeout=60) for file in files}

    def wins(file, writer):
        starts[file.url].wait()
        try:
            file.create(bytes([writer]) * 300)
        except FileExistsError:
            return False
        return True

    # All the races run at once, since SeaweedFS may keep a loser waiting for seconds.
    with ThreadPoolExecutor(FILES * WRITERS) as pool:
        races = [[pool.submit(wins, file, writer) for writer in range(WRITERS)] for file in files]
    for file, race in zip(files, races, strict=True):
        winners = [writer for writer, outcome in enumerate(race) if outcome.result()]
        assert len(winners) == 1
        assert file.read() == bytes(winners) * 300
