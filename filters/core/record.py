"""The base of everything that is stored in a plan or a job."""

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """A frozen model that is the same after a trip through JSON."""

    model_config = ConfigDict(
        frozen=True, ser_json_inf_nan="constants", ser_json_bytes="base64", val_json_bytes="base64"
    )
