"""How fast a local cluster grows for chunks that sleep, and shrinks again."""

import time

from stillscene.filters.core.geometry import Box
from stillscene.workers.cluster.connection import connect
from stillscene.workers.cluster.ledger import Work
from stillscene.workers.execution.feeding import Feed
from stillscene.workers.execution.graphs import plain_graphs


def _sleep(_box: Box) -> None:
    time.sleep(1)


def main() -> None:
    """The chunks are projected to take next to nothing, so their real time must be found."""
    from benchmarks.measuring import table  # each worker loads this file, and has no use for those
    from tests.support.processes import wait_for

    with connect(workers=0, max_workers=32) as client:
        started, full = time.monotonic(), 0.0
        for _ in Feed(client, Work(1000, 0.01)).computed(plain_graphs(_sleep, "sleep", Box(0, 0, 1, 1000).tiles(1))):
            full = full or (time.monotonic() - started) * (len(client.nthreads()) == 32)
        done = time.monotonic()
        wait_for(lambda: not client.nthreads(), 120, 0.5)
        row = [full, done - started, time.monotonic() - done]
    table("1,000 chunks that sleep a second", ["Seconds to 32 workers", "To the end", "From there to no worker"], [row])


if __name__ == "__main__":
    main()
