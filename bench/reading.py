"""How fast `analyze` reads a run from disk, against `cat`, and in how much memory."""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path

from tools import ENVIRONMENT, execute, print_table

OUT = Path("runs/reading")
# 256 rows fill their segments, so that `cat` reads no holes.
CASE = """
grid.n = 32
flow.viscosity = 0.015
initial.kind = "random"
forcing.kind = "constant-power"
time = { dt = "auto", steps = 255 }
output = { particles_every = 1, checkpoint_every = 0 }
"""


def from_disk(command: list[str]) -> tuple[float, float]:
    """The seconds and the peak memory in MiB, after the run's files have left the page cache."""
    for path in (OUT / "run/particles").iterdir():
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    start = time.perf_counter()
    process = subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        sys.exit(f"{' '.join(command)} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("eddytrace", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    eddytrace, run, rows = str(arguments.eddytrace.resolve()), str(OUT / "run"), []
    OUT.mkdir(parents=True, exist_ok=True)
    (OUT / "case.toml").write_text(CASE)
    for gigabytes in (0.5, 5):
        count = int(gigabytes * 1e9 / 256 / 48)
        execute([eddytrace, "run", str(OUT / "case.toml"), "--out", run, "--overwrite"], [f"particles.0.count={count}"])
        cat = ["cat", *map(str, sorted((OUT / "run/particles").iterdir()))]
        for memory in (256, 16):
            analyze = [eddytrace, "analyze", run, "--memory", str(memory)]
            trials = [(from_disk(cat)[0], *from_disk(analyze)) for _ in range(arguments.rounds)]
            rate = statistics.median(gigabytes / plain for plain, _, _ in trials)
            ratio = statistics.median(plain / ours for plain, ours, _ in trials)
            rows.append((gigabytes, memory, rate, ratio, max(peak for _, _, peak in trials)))
    shutil.rmtree(run)
    print_table("analyze, from disk", ["GB", "--memory", "cat, GB/s", "analyze's rate over cat's", "peak, MiB"], rows)


if __name__ == "__main__":
    main()
