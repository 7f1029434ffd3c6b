"""What an installed copy needs: the shipped files in the wheel, its dependencies, and docs that run."""

import os
import re
import subprocess
import sys
import zipfile

import hatchling.build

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


def test_the_python_example_in_the_docs_runs(tmp_path, monkeypatch):
    (tmp_path / "configs").symlink_to(ROOT / "configs")
    (tmp_path / "feeders").symlink_to(ROOT / "feeders")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL)[1], names)
    assert names["result"].ac_verdict.kept
    assert 8 < names["setpoints"].pv_mw.sum() <= 9.5
