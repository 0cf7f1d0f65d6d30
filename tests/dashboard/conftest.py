import pytest

from tests.support.mosquitto import Mosquitto


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.delenv("DAQ_DASHBOARD_TOKEN", raising=False)
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker
