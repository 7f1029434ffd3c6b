import pytest

from gridtwostage.io.importers import opendss


def read_in_this_process(reader, path):
    import opendssdirect as dss

    for command in ("clear", "set defaultbasefrequency=60"):
        dss.Text.Command(command)
    return reader(path)


@pytest.fixture
def here(monkeypatch):
    """Run the OpenDSS reader in this process, which saves starting Python for each model."""
    monkeypatch.setattr(opendss, "run_in_child", read_in_this_process)
