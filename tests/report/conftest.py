import pytest

import gridtwostage
from gridtwostage.problem.schemes import PLANNING_SCHEMES
from gridtwostage.report.output import style
from tests.report.support import read_runs, write_scenario


@pytest.fixture(autouse=True)
def coarse_images(monkeypatch):
    monkeypatch.setattr(style, "_DPI", 40)


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    """A finished run of each scheme, on one small scenario."""
    folder = tmp_path_factory.mktemp("runs")
    scenario = write_scenario(folder)
    for scheme in PLANNING_SCHEMES:
        gridtwostage.run(scenario, scheme, out=folder / f"{scheme}.h5", jobs=1)
    return {scheme: folder / f"{scheme}.h5" for scheme in PLANNING_SCHEMES}


@pytest.fixture(scope="session")
def runs(files):
    return read_runs(files)
