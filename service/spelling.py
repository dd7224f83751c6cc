"""Where an option goes in a REST request, and how the routes and the web page name it in a message."""

from stillscene.filters.core.messages import option, spelt
from stillscene.service.identity.released import RELEASED_FIELDS
from stillscene.workers.request import Options, SceneOptions

# The options that lie directly in a request's ``inputs``, among the filter's parameters.
JOB_INPUTS = Options.model_fields.keys() - SceneOptions.model_fields.keys()
# Those added after release 0.2. A filter that has a parameter of such a name keeps it, so no plug-in breaks.
NEWER_INPUTS = JOB_INPUTS - {*RELEASED_FIELDS}


def input_name(name: str) -> str:
    """Return where an option goes in an execute request. The filter is the process, which is in the path."""
    if name in SceneOptions.model_fields:
        return f"scene.{name}"
    return "process" if name == "filter" else name


def as_inputs(line: str) -> str:
    """Return a line with the options that it mentions spelt as REST inputs."""
    return spelt(line, lambda name, value: option(input_name(name), value))
