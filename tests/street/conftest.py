import pytest

from tests.street.streets import lane


@pytest.fixture(scope="session")
def short_lane(tmp_path_factory):
    """Twenty houses, on spans so long that a clear noon needs curtailment."""
    return lane(tmp_path_factory.mktemp("lane"), poles=(4, 2, 2), span_m=58)
