import json
import os
import shutil
import subprocess
import sys
import sysconfig

import pytest

from tests.helpers import ROOT, WAREHOUSES, require


@pytest.mark.slow
@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_copy_solves_a_file_and_writes_nothing_into_itself(way, tmp_path):
    def run(*command, **settings):
        return subprocess.run(command, check=True, capture_output=True, text=True, **settings).stdout

    require(shutil.which("git") and (ROOT / ".git").exists(), "a git checkout")
    source, site = f"git+{ROOT.as_uri()}", tmp_path / "site"
    if way == "wheel":
        shutil.copytree(ROOT, tmp_path / "copy", ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "tests"))
        run(sys.executable, "-m", "build", "--outdir", tmp_path, tmp_path / "copy")
        (source,) = tmp_path.glob("*.whl")
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, source)
    installed = sorted(site.rglob("*"))
    run("chmod", "-R", "a-w", site)
    # Without `site`, the checkout's own editable install is out of sight.
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(site), sysconfig.get_path("purelib")])}
    words = "solve", "uflp", WAREHOUSES, "--time", "0.05", "--backend", "cpu", "--json", "--out", "report.html"
    assert json.loads(run(sys.executable, "-S", "-m", "agileopt", *words, cwd=tmp_path, env=environment))["feasible"]
    assert sorted(site.rglob("*")) == installed and "Berlin" in (tmp_path / "report.html").read_text("utf-8")
    run("chmod", "-R", "u+w", site)
