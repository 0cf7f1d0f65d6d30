from daq_service.cli.result_text import described
from daq_service.results import Result


def test_exclusion_is_told():
    body = {"action": "exclude", "target": "closure-31", "text": "air in the tap"}
    assert described(Result("annotation", "note-1", 0.0, 0.0, body)) == "EXCLUDED: closure-31 (air in the tap)"
