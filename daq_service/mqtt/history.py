"""The retained list of recent results, from which a late dashboard is complete."""

from daq_service.results import Json, Result, to_json

MAX_ENTRIES = 200  # of each kind
MAX_BYTES = 300_000  # of each kind

LISTS = {"closure": "closures", "point": "points", "annotation": "annotations"}  # the key of each kind
_BULKY_KEYS = ("budget", "checks", "end_points")
_STEP_KEYS = ("start_s", "discharge_m3_s", "uncertainty_m3_s")


class History:
    """The newest results of each kind, oldest first. A result that comes again keeps its place."""

    def __init__(self) -> None:
        # Entries are held as text, so that a new result costs one entry's encoding and not the whole list's.
        self._entries: dict[str, dict[str, str]] = {kind: {} for kind in LISTS}
        self._excluded: dict[str, str] = {}  # the target of each listed exclusion

    def lists(self, result: Result) -> bool:
        return result.id in self._entries.get(result.kind, ())

    def add(self, result: Result) -> None:
        if (entries := self._entries.get(result.kind)) is None:
            return
        entries[result.id] = to_json(_brief(result.body))
        if result.body.get("action") == "exclude":
            self._excluded[result.id] = result.body["target"]
        while len(entries) > MAX_ENTRIES or sum(map(len, entries.values())) > MAX_BYTES:
            oldest = next((name for name in entries if not self._still_excludes(name)), next(iter(entries)))
            del entries[oldest]
            self._excluded.pop(oldest, None)

    def _still_excludes(self, name: str) -> bool:
        """Without its exclusion, a listed run would seem to count again."""
        return any(self._excluded.get(name) in entries for entries in self._entries.values())

    def payload(self, time: str) -> str:
        lists = (f'"{LISTS[kind]}":[{",".join(entries.values())}]' for kind, entries in self._entries.items())
        return f'{{"time":"{time}",{",".join(lists)}}}'


def _brief(body: Json) -> Json:
    brief = {key: value for key, value in body.items() if key not in _BULKY_KEYS}
    if "steps" in body:
        brief["steps"] = [{key: step.get(key) for key in _STEP_KEYS} for step in body["steps"]]
    return brief
