"""What the recorders of stored files share, and how a test restores what they recorded.

A recorder runs against the installed release, and keeps its files in a new folder that is named after the version.
They are as the release left them, but for the folder's path and the host's name. They are never recorded again.
"""

import os
import re
import shutil
import socket
import tempfile
from importlib.metadata import version
from pathlib import Path

STORED = Path(__file__).parent
ROOT = "/srv/stillscene"  # stands for the folder in which the release ran
MODIFIED_NS = 1_700_000_000 * 10**9  # of every input, since git keeps no times and digests hold them


def fix_times(*files):
    for file in files:
        os.utime(file, ns=(MODIFIED_NS, MODIFIED_NS))


def keep(record):
    """Call ``record`` with an empty folder, and keep what it leaves there but for logs and random bytes."""
    kept = STORED / version("stillscene")
    with tempfile.TemporaryDirectory() as temporary:
        record(Path(temporary))
        shutil.copytree(temporary, kept, ignore=shutil.ignore_patterns("*.log", "secrets", "probes"))
    for file in *kept.rglob("*.json"), *kept.rglob("publishing"):
        text = file.read_text().replace(temporary, ROOT)
        file.write_text(text.replace(f'"host":"{socket.gethostname()}"', '"host":"replica.invalid"'))


def restore(release, root):
    """Copy a release's files to the new folder ``root`` as if it had written them there, and return that folder."""
    shutil.copytree(STORED / release, root)
    for file in *root.glob("store/**/*.json"), *root.glob("store/**/publishing"):
        # The last lease must have run out, whatever this machine takes the date to be.
        text = re.sub(r'"updated":"\d{4}', '"updated":"2020', file.read_text())
        file.write_text(text.replace(ROOT, str(root)))
    fix_times(*root.glob("scenes/**/*"), *root.glob("store/uploads/*/*/*"))
    return root
