import pytest

from gridtwostage.studies.compare import compare
from gridtwostage.studies.workers.batch import JobRunner
from tests.workers.support import jobs_in


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def jobs(tmp_path_factory):
    return jobs_in(tmp_path_factory.mktemp("scenarios"))


@pytest.fixture(scope="session")
def alone(jobs, tmp_path_factory):
    """The comparison of `jobs` in this process, which every other way of running them must equal."""
    comparison = compare(jobs, tmp_path_factory.mktemp("alone") / "compare.h5", JobRunner(jobs=1))
    assert [cell.error for cell in comparison.cells] == [None] * len(jobs)
    return comparison
