import pytest

from bidlift.messages.parsing.decoding import lines


@pytest.fixture
def tiny_blocks(monkeypatch):
    """Makes a few lines a whole block, so that small files cross many block boundaries."""
    monkeypatch.setattr(lines, "READ_BYTES", 151)
