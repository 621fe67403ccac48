"""Running cases, and keeping the score. Runs are resumed, so an interrupted validation goes on where it was."""

import json
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

CONFIGS = Path(__file__).resolve().parents[1] / "configs"

Array = NDArray[Any]


class Checks:
    def __init__(self, eddytrace: Path, out: Path) -> None:
        self.eddytrace, self.out = eddytrace, out
        self.failures: list[str] = []

    def simulate(self, config: str | Path, name: str, *settings: str) -> Array:
        overrides = [word for setting in settings for word in ("--set", setting)]
        case, out = config if isinstance(config, Path) else CONFIGS / f"{config}.toml", self.out / name
        subprocess.run([self.eddytrace, "run", case, "--out", out, "--resume", *overrides], check=True)
        return np.genfromtxt(out / "stats.csv", delimiter=",", names=True)

    def check(self, name: str, value: float, least: float = -np.inf, most: float = np.inf) -> None:
        passed = least <= value <= most
        bounds = "" if np.isinf([least, most]).all() else f"  [{least:g}, {most:g}] {'ok' if passed else 'FAILED'}"
        print(f"  {name}: {value:.4g}{bounds}", flush=True)
        if not passed:
            self.failures.append(name)

    def analyze(self, name: str, *flags: str) -> dict[str, Any]:
        subprocess.run([self.eddytrace, "analyze", self.out / name, *flags], check=True)
        return dict(json.loads((self.out / name / "lagrangian.json").read_text())["populations"])

    def answer(self, *words: str | Path) -> str:
        return subprocess.run([self.eddytrace, *words], check=True, capture_output=True, text=True).stdout


def time_mean(stats: Array, column: str) -> float:
    return float(np.average(stats[column], weights=np.gradient(stats["time"])))


def with_error(estimate: dict[str, Any], unit: float = 1) -> str:
    return f"{estimate['value'] / unit:.3f} ± {max(estimate['error'] or 0, estimate['flow_error']) / unit:.3f}"
