import asyncio
import os

import pytest
import pytest_asyncio
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest_asyncio.fixture
async def no_leaked_tasks():
    before = asyncio.all_tasks()
    yield
    assert not asyncio.all_tasks() - before - {asyncio.current_task()}


@pytest.fixture(autouse=True)
def no_secrets(monkeypatch):
    for name in ("DAQ_MQTT_PASSWORD", "DAQ_MQTT_KEY_PASSWORD", "DAQ_DASHBOARD_TOKEN", "CREDENTIALS_DIRECTORY"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def mosquitto(tmp_path):
    from tests.support.mosquitto import Mosquitto  # it loads numpy, which must find the setting above

    with Mosquitto(tmp_path) as broker:
        yield broker
