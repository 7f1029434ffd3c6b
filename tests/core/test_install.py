"""What an installed copy needs: the shipped files in the wheel, its dependencies, and docs that run."""

import os
import re
import subprocess
import sys
import tomllib
import zipfile

import hatchling.build
import pytest
from packaging.requirements import Requirement

from tests.support import ROOT


def test_init_works_from_the_wheel_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    zipfile.ZipFile(tmp_path / hatchling.build.build_wheel(str(tmp_path))).extractall(tmp_path / "site")
    code = "import gridtwostage.cli.main as m; print(m.__file__); m.main(['init', 'demo'])"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True)
    assert printed.startswith(str(tmp_path / "site"))
    for folder in ("configs", "feeders"):
        written, shipped = (
            {p.name: p.read_bytes() for p in (top / folder).iterdir()} for top in (tmp_path / "demo", ROOT)
        )
        assert written == shipped


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14"])
@pytest.mark.parametrize(
    "system", ["linux x86_64", "linux aarch64", "darwin x86_64", "darwin arm64", "win32 AMD64"]
)
def test_ecos_is_required_just_where_it_has_a_wheel(system, python):
    place = dict(
        zip(("sys_platform", "platform_machine"), system.split(), strict=True), python_version=python
    )
    listed = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    names = {each.name for each in listed if not each.marker or each.marker.evaluate(place)}
    assert {"clarabel", "tzdata"} <= names
    assert ("ecos" in names) == (python in ("3.11", "3.12") and system.endswith(("x86_64", "AMD64")))


def test_the_scheduling_recipe_makes_its_folders_before_any_cycle_needs_them():
    before, after = (ROOT / "docs" / "scheduling.md").read_text().split("install -d -o gts -g gts ")
    made, after = after.split("\n", 1)
    assert "bin/gts cycle" not in before
    assert set(re.findall(r"(?:NUMBA_CACHE_DIR=|--state )(/var/\w+/\w+)", after)) == set(made.split())


def test_the_python_example_in_the_docs_runs(tmp_path, monkeypatch):
    (tmp_path / "configs").symlink_to(ROOT / "configs")
    (tmp_path / "feeders").symlink_to(ROOT / "feeders")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL)[1], names)
    assert names["result"].ac_verdict.kept
    assert 8 < names["setpoints"].pv_mw.sum() <= 9.5
