"""Tests and times agileopt on this machine's GPU, with no network: python run.py [FOLDER [PROBLEM ...]]

It needs NumPy, numba, and for a GPU also CuPy and numba-cuda. All else is in the two archives beside this file, which it
unpacks there. FOLDER, by default `report`, gets `report.md`.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

here = Path(__file__).resolve().parent
wanted, running = (here / "python-version").read_text().strip(), "{}.{}".format(*sys.version_info)
if running != wanted:
    sys.exit(f"This bundle is for Python {wanted}. For this one, use: make card-bundle CARD_PYTHON={running}")
shutil.unpack_archive(next(here.glob("*.whl")), here / "unpacked", "zip")
shutil.unpack_archive(here / "dependencies.tar.xz", here / "unpacked", filter="data")
paths = [str(here / "unpacked"), *filter(None, [os.environ.get("PYTHONPATH")])]
environment = {"AGILEOPT_CACHE": str(here / "kernels"), **os.environ, "PYTHONPATH": os.pathsep.join(paths)}
command = [sys.executable, "-m", "agileopt.machine.card", *(sys.argv[1:] or ["report"])]
sys.exit(subprocess.run(command, env=environment).returncode)
