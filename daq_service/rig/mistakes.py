"""Validation whose errors name the key and the cure."""

import typing
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from daq_service.errors import suggestion
from daq_service.rig.fields import Mistake

Model = TypeVar("Model", bound=BaseModel)

_CURES = {
    "missing": "is missing; add it",
    "model_type": "must be a table, written as [{key}]",
    "dict_type": "must be a table, written as [{key}]",
    "tuple_type": "must be a list, written in square brackets, or [[{key}]] for a list of tables",
    "list_type": "must be a list, written in square brackets, or [[{key}]] for a list of tables",
    "string_type": "must be text in quotes",
}


class Mistakes(ValueError):
    """Every mistake found in a table, each as (key, what is wrong and the cure)."""

    def __init__(self, found: list[tuple[str, str]]) -> None:
        super().__init__("; ".join(f"{key}: {text}" if key else text for key, text in found))
        self.found = found


def validate(model: type[Model], table: Any, context: Mapping[str, Any] | None) -> Model:
    """Return `table` as a `model`, or raise Mistakes. Validators may call this too."""
    try:
        return model.model_validate(table, context=context)
    except ValidationError as invalid:
        # A misspelt key also shows as a missing one; the misspelling is the one to mend.
        errors = sorted(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise Mistakes([mistake for error in errors for mistake in _explained(model, error)]) from None


def _explained(model: type[BaseModel], error: Mapping[str, Any]) -> list[tuple[str, str]]:
    path = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
    key = path.lstrip(".")
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, Mistakes):
        return [(f"{key}.{inner}".strip("."), text) for inner, text in cause.found]
    if isinstance(cause, Mistake):
        return [(f"{key}.{cause.key}".strip("."), str(cause))]
    if cause is not None:
        return [(key, str(cause))]
    if error["type"] == "extra_forbidden":
        return [(key, f"unknown key; {suggestion(error['loc'][-1], _keys(model, error['loc'][:-1]))}")]
    if error["type"] in _CURES:
        return [(key, _CURES[error["type"]].format(key=key))]
    return [(key, f"{error['msg'].replace('Input should', 'must', 1)}, not {error['input']!r:.60}")]


def _keys(model: type[BaseModel], path: tuple[str | int, ...]) -> list[str]:
    """Return the keys of the table at `path`. List indices and users' own names match no field and are passed over."""
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    for index, part in enumerate(path):
        if part in fields and (inner := _model_in(fields[str(part)].annotation)):
            return _keys(inner, path[index + 1 :])
    return list(fields)


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if typing.get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, typing.get_args(annotation))), None)
