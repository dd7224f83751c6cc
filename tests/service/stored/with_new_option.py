"""Replay what release 0.2.0 recorded in a later release, which declares one more option. Print the answers as JSON.

It takes the restored folder and a scheduler's address, and needs a process in which no option has been loaded yet.
"""

import json
import sys
from importlib.util import find_spec, module_from_spec
from pathlib import Path

BEFORE = "    dtype: Annotated["
NEW_OPTION = '    later_option: str | None = None\n    """An option that no release has."""\n'


def declare_option():
    spec = find_spec("stillscene.workers.request")
    source = Path(spec.origin).read_text()
    assert spec.name not in sys.modules and source.count(BEFORE) == 1
    module = sys.modules[spec.name] = module_from_spec(spec)
    # Pydantic reads the options' docstrings from the source file.
    module.__file__ = str(Path(sys.argv[1], "request.py"))
    Path(module.__file__).write_text(source := source.replace(BEFORE, NEW_OPTION + BEFORE))
    exec(compile(source, module.__file__, "exec"), vars(module))


def answers(root, scheduler):
    from tests.service.stored.replaying import COMMANDS, REQUESTS, replay, rerun, service_at

    found = {
        "folders": {name: rerun(root, scheduler, name) for name in COMMANDS},
        "folder with the option": rerun(root, scheduler, "options", "--later-option=x"),
    }
    for marker in root.glob("store/active/*"):
        marker.unlink()  # so that no job runs
    with service_at(root, scheduler) as service:
        found["keys"] = {name: replay(service, name) for name in REQUESTS}
        found["keys with its default"] = {name: replay(service, name, later_option=None) for name in REQUESTS}
        found["keys with the option"] = {name: replay(service, name, later_option="x") for name in REQUESTS}
    return found


if __name__ == "__main__":
    declare_option()
    print(json.dumps(answers(Path(sys.argv[1]), sys.argv[2])))
