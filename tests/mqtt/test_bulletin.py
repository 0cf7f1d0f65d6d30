import json

from daq_service.mqtt.bulletin import Bulletin
from daq_service.results import Result


class Sent(list):
    def retain(self, name, payload):
        self.append((name, json.loads(payload)))

    offer = retain


def closure(name, **body):
    return Result("closure", name, 0, 1, {"id": name, **body}, {"trace": name})


def test_a_revision_of_an_older_closure_changes_the_history_but_not_the_latest():
    bulletin = Bulletin(sent := Sent(), lambda: "now")
    bulletin.show([closure("a"), closure("b")])
    bulletin.show([closure("a", label="top")])
    newest = dict(sent)
    assert newest["closure/latest"]["id"] == newest["closure/trace"]["trace"] == "b"
    assert newest["history"]["closures"] == [{"id": "a", "label": "top"}, {"id": "b"}]


def test_every_change_of_state_is_sent_at_once_and_repeats_are_thinned(monkeypatch):
    monkeypatch.setattr("daq_service.mqtt.bulletin.IDLE_PROGRESS_S", 1e6)
    bulletin = Bulletin(sent := Sent(), lambda: "now")
    for state in ("armed", "armed", "closing", "shut", "armed", "armed"):
        bulletin.show_progress({"state": state})
    assert [payload["state"] for _, payload in sent] == ["armed", "closing", "shut", "armed"]
