import os
import uuid

import pytest

from stillscene.workers.allocator import keep_freed_memory
from stillscene.workers.cluster.connection import connect
from stillscene.workers.storage.location import Location
from tests.support.processes import S3_KEYS, S3Server, free_ports

keep_freed_memory()

# Set before any worker starts. Until a test asks for the server, the endpoint is a closed port on loopback.
(S3_PORT,) = free_ports(1)
for name in [name for name in os.environ if name.startswith(("AWS_", "STILLSCENE_"))]:
    del os.environ[name]
os.environ.update(S3_KEYS, AWS_ENDPOINT_URL=f"http://127.0.0.1:{S3_PORT}")


@pytest.fixture(scope="session")
def client():
    with connect(workers=2) as client:
        yield client


@pytest.fixture(scope="session")
def scheduler(client):
    return client.scheduler.address


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    with S3Server(tmp_path_factory.mktemp("s3"), S3_PORT) as server:
        yield server


@pytest.fixture
def s3(s3_server):
    """An empty folder on the S3 server."""
    return Location(f"s3://scenes/{uuid.uuid4().hex}")
