import pytest

from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.running import write_record


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def subscriber(mosquitto):
    with Subscriber(mosquitto.url) as subscribed:
        yield subscribed


@pytest.fixture
def record(tmp_path):
    write_record(tmp_path / "record.csv")
    return tmp_path / "record.csv"
