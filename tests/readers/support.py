"""What the tests of other programs' files share."""

import os
import subprocess
from pathlib import Path

REPOSITORY = Path(__file__).parents[2]
EDDYTRACE = Path(os.environ.get("EDDYTRACE", REPOSITORY / "target/release/eddytrace")).resolve()
AWKWARD = 'a <b> & "c"'
CASE = f"""
grid.n = 12
flow.viscosity = 0.1
initial.kind = "random"
time = {{ dt = 0.01, steps = 100 }}
output = {{ particles_every = 5, field_every = 100 }}
parallel.threads = 1
particles = [{{ count = 50, sample = ["acceleration", "gradient"] }}, {{ name = '{AWKWARD}', count = 1 }}]
"""


def run(folder, out, *settings):
    (folder / "case.toml").write_text(CASE)
    overrides = [word for setting in settings for word in ("--set", setting)]
    subprocess.run([EDDYTRACE, "run", "case.toml", "--out", out, *overrides], cwd=folder, check=True, timeout=120)
    return folder / out


def attempt(folder, *settings):
    """The status and the messages of a run of no steps, in the folder `out`."""
    (folder / "case.toml").write_text(CASE)
    overrides = [word for setting in ("time.steps=0", *settings) for word in ("--set", setting)]
    command = [EDDYTRACE, "run", "case.toml", "--out", "out", "--overwrite", *overrides]
    ended = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    return ended.returncode, ended.stderr
