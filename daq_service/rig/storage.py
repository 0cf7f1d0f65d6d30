"""[storage]."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ByteSize, Field, TypeAdapter, ValidationError, model_validator

from daq_service.rig.fields import Duration, Mistake, RigPath
from drivers import Settings


def _in_bytes(size: Any) -> int:
    problem = ValueError('must be a size; write it like "500 MB" or "20 GB"')
    if isinstance(size, bool) or not isinstance(size, int | float | str):
        raise problem
    try:
        return int(TypeAdapter(ByteSize).validate_python(size))
    except (ValidationError, OverflowError):
        raise problem from None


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
