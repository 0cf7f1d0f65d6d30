"""[storage]."""

from pydantic import Field

from daq_service.rig.fields import RigPath
from drivers import Settings


class Storage(Settings):
    directory: RigPath = Field(default="data", validate_default=True)
