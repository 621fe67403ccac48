"""What the benchmarks share: running eddytrace, on this host or on several, and printing tables."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

Report = dict[str, Any]

REPOSITORY = Path(__file__).resolve().parents[1]
NO_NAMESPACES = 77
ENVIRONMENT = os.environ | {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}


def on_hosts(count: int) -> list[str]:
    """A launcher for one rank on each of `count` network namespaces."""
    return [str(REPOSITORY / "scripts/hosts.sh"), str(count), "1"]


def has_namespaces() -> bool:
    return subprocess.run([*on_hosts(1), "true"], capture_output=True, timeout=120).returncode != NO_NAMESPACES


def overrides(settings: Iterable[str]) -> list[str]:
    return [word for setting in settings for word in ("--set", setting)]


def execute(command: Sequence[str], settings: Iterable[str] = ()) -> str:
    """Runs a command with `--set` for each setting, and returns what it printed."""
    words = [*command, *overrides(settings)]
    ended = subprocess.run(words, env=ENVIRONMENT, capture_output=True, text=True, timeout=3600)
    if ended.returncode != 0:
        sys.exit(f"{' '.join(command)} failed:\n{ended.stderr}")
    return ended.stdout


def execute_together(commands: Sequence[Sequence[str]]) -> None:
    def execute_apart(command: Sequence[str]) -> None:
        # Two starts of Open MPI 4 at once can both try to make its session folder, and then one fails.
        with tempfile.TemporaryDirectory() as folder:
            execute(["env", f"TMPDIR={folder}", *command])

    with ThreadPoolExecutor(len(commands)) as pool:
        list(pool.map(execute_apart, commands))


def read_json(path: Path) -> Report:
    report: Report = json.loads(path.read_text())
    return report


def seconds(report: Report, *phases: str, statistic: str = "mean") -> float:
    return float(sum(report["phases"][phase][statistic] for phase in phases))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
    sys.stdout.flush()


def print_ranges(title: str, rounds: Sequence[dict[str, float]]) -> None:
    """Each figure's median and range over the rounds that have it."""
    names = dict.fromkeys(name for figures in rounds for name in figures)
    series = {name: [figures[name] for figures in rounds if name in figures] for name in names}
    rows = [(name, statistics.median(values), min(values), max(values)) for name, values in series.items()]
    print_table(title, ["figure", "median", "least", "most"], rows)
