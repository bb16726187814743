"""python -m agileopt.experiments.targets [NAME ...]

Each measurement has a process of its own, so that the peak memory is its own too. Run `agileopt warmup` first.
"""

import subprocess
import sys

from agileopt.experiments.targets import deadlines, dispatch, engine, foresight, live, maps, optima, scale, service

MEASUREMENTS = {
    one.__name__: one
    for module in (engine, scale, deadlines, live, dispatch, service, maps, optima, foresight)
    for one in module.MEASUREMENTS
}

names = sys.argv[1:] or list(MEASUREMENTS)
if unknown := set(names).difference(MEASUREMENTS):
    sys.exit(f"there is no measurement {', '.join(unknown)}; choose from {', '.join(MEASUREMENTS)}")
if len(names) > 1:
    sys.exit(max(subprocess.run([sys.executable, "-m", __package__, name]).returncode != 0 for name in names))
for line in MEASUREMENTS[names[0]]():
    print(line, flush=True)
