import pytest

from bidlift.messages.reading import limits


@pytest.fixture
def tiny_blocks(monkeypatch):
    """Makes a few lines a whole block, so that small files cross many block boundaries."""
    monkeypatch.setattr(limits, "BLOCK_BYTES", 151)
