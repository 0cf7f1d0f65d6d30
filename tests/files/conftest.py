import pytest

from tests.support.data_files import saved, signals


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and return its channels."""
    return lambda content, *arguments, **settings: signals(saved(tmp_path, content), *arguments, **settings)


@pytest.fixture
def short_reads(monkeypatch):
    """Make a small file take the many reads, and so the fast path, of a long one."""
    monkeypatch.setattr("daq_service.files.text.CHARACTERS_PER_READ", 400)
