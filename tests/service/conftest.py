import pytest

from tests.support.mosquitto import Subscriber
from tests.support.running import write_record


@pytest.fixture(autouse=True)
def unhurried_stop(monkeypatch):
    """On a loaded machine, a stop in this process must not leave work to the next start."""
    for stage in ("INSTRUMENTS", "EVALUATION", "PUBLISHER", "RECORDER"):
        monkeypatch.setattr(f"daq_service.service.service.STOP_{stage}_S", 20)
    monkeypatch.setattr("daq_service.mqtt.publisher.DRAIN_S", 10)


@pytest.fixture
def subscriber(mosquitto):
    with Subscriber(mosquitto.url) as subscribed:
        yield subscribed


@pytest.fixture
def record(tmp_path):
    write_record(tmp_path / "record.csv")
    return tmp_path / "record.csv"
