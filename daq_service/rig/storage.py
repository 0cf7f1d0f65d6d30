"""[storage]."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from daq_service.rig.fields import Duration, Mistake, RigPath
from daq_service.units import split_quantity
from drivers import Settings

_BYTES = {"": 1, "b": 1} | {
    f"{prefix}{ending}": base**power
    for power, prefix in enumerate("kmgt", 1)
    for ending, base in (("b", 1000), ("ib", 1024))
}


def _in_bytes(size: Any) -> int:
    try:
        number, unit = split_quantity(str(size))
        return int(number * _BYTES[unit.lower()])
    except (ValueError, KeyError, OverflowError):
        raise ValueError('must be a size; write it like "500 MB" or "1.5 GB"') from None


Size = Annotated[int, BeforeValidator(_in_bytes), Field(ge=0)]
_SMALLEST_FILE = 10_000


class Storage(Settings):
    directory: RigPath = Field(default="data", validate_default=True)
    file_size: Size = 100_000_000
    file_duration: Duration = 3600.0
    max_age: Duration | None = None
    max_size: Size | None = None
    min_free: Size | None = None  # absent: chosen to suit the size of the disk
    warn_free: Size | None = None

    @model_validator(mode="after")
    def _sizes_fit(self) -> Self:
        for key, size in (("file_size", self.file_size), ("max_size", self.max_size)):
            if size is not None and size < _SMALLEST_FILE:
                raise Mistake(key, f'is only {size} bytes; give it a unit, such as "500 MB"')
        if self.warn_free is not None and self.warn_free <= (self.min_free or 0):
            raise Mistake("warn_free", "must be more than min_free, so that the warning comes before the pause")
        return self
