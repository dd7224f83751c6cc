"""How the REST routes, and so the web page, name an option in a message."""

from stillscene.filters.core.messages import option, spelt
from stillscene.workers.request import SceneOptions


def input_name(name: str) -> str:
    """Return where an option goes in an execute request. The filter is the process, which is in the path."""
    if name in SceneOptions.model_fields:
        return f"scene.{name}"
    return "process" if name == "filter" else name


def as_inputs(line: str) -> str:
    """Return a line with the options that it mentions spelt as REST inputs."""
    return spelt(line, lambda name, value: option(input_name(name), value))
