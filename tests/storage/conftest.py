import pytest

from daq_service.storage import sample_writer
from tests.support.recordings import Disk, rig_in


@pytest.fixture
def rig(tmp_path):
    return rig_in(tmp_path)


@pytest.fixture
def data(tmp_path):
    return tmp_path / "data"


@pytest.fixture
def disk(monkeypatch):
    monkeypatch.setattr(sample_writer, "RETRY_S", 0.0)
    return Disk(monkeypatch)
