import pickle

from stillscene.workers.errors import copy_of
from stillscene.workers.outputs.writer import OutputExistsError
from stillscene.workers.storage.location import Location


def test_the_error_for_an_existing_output_keeps_its_facts_when_pickled_or_copied():
    error = OutputExistsError(Location("/results/out.tif"))
    for each in error, pickle.loads(pickle.dumps(error)), copy_of(error):
        assert (type(each), each.location, each.option) == (OutputExistsError, "/results/out.tif", "overwrite")
        assert str(each) == "/results/out.tif already exists: choose another name, or pass `overwrite`"
