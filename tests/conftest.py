from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).parent.parent

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """Other people's files, which lie beside the checkout and are not part of it."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs third-party data in ../shared/data")
    return folder


@pytest.fixture
def fine_solver(monkeypatch):
    """For a test that compares two answers more finely than a nodal grid's usual gap."""
    monkeypatch.setattr("gridtwostage.fast.slot._NODAL_EASE", 1.0)
