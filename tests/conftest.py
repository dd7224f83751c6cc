import os
import uuid

import pytest

from stillscene.workers.allocator import keep_freed_memory
from stillscene.workers.cluster.connection import connect
from stillscene.workers.storage.location import Location
from tests.support.processes import S3_KEYS, S3Server, free_ports

pytest_plugins = ["tests.support.tiers"]

keep_freed_memory()

# Set before any worker starts. Until a test asks for the server, the endpoint is a closed port on loopback.
(S3_PORT,) = free_ports(1)
for name in [name for name in os.environ if name.startswith(("AWS_", "STILLSCENE_"))]:
    del os.environ[name]
os.environ.update(S3_KEYS, AWS_ENDPOINT_URL=f"http://127.0.0.1:{S3_PORT}")


@pytest.fixture(scope="session")
def client():
    """A client of a Dask cluster whose two cores are threads of this process."""
    with connect(workers=2, threads=True) as client:
        yield client


@pytest.fixture(scope="session")
def scheduler(client):
    """The address of that cluster's scheduler."""
    return client.scheduler.address


@pytest.fixture(scope="session")
def cluster():
    """A client of a Dask cluster with two worker processes."""
    with connect(workers=2) as client:
        yield client


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    with S3Server(tmp_path_factory.mktemp("s3"), S3_PORT) as server:
        yield server


@pytest.fixture
def s3(s3_server):
    """An empty folder on the S3 server."""
    return Location(f"s3://scenes/{uuid.uuid4().hex}")
