import pytest

from tests.support.mosquitto import Mosquitto


@pytest.fixture(autouse=True)
def no_secrets(monkeypatch):
    for name in ("DAQ_MQTT_PASSWORD", "DAQ_MQTT_KEY_PASSWORD", "CREDENTIALS_DIRECTORY"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker
