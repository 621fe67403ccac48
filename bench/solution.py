"""Time to solution in stationary turbulence: the automatic step against RK2, and against fluidsim.

Errors come from whole runs. Times come from short runs that alternate, times the steps of the whole ones.
"""

import argparse
import math
import statistics
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from tools import Report, execute, print_table, read_json, seconds
from yardsticks import Array, Fluidsim

OUT = Path("runs/solution")
POWER, FORCED_RADIUS, KMAX_ETA = 0.1, 2.5, 1.4
KOLMOGOROV_TIMES = 3
CASE = f"""
initial.kind = "random"
forcing = {{ kind = "constant-power", power = {POWER}, k_f = {FORCED_RADIUS} }}
output = {{ stats_every = 0, particles_every = 0, checkpoint_every = 0 }}
"""
RK2 = ("time.courant=0.3",)
AUTO = ("time.dt=auto",)
FINE = ("time.courant=0.3", "time.scheme=rk4")


@dataclass
class Solution:
    steps: int
    field: Array
    positions: Array


def distance(a: Array, b: Array) -> float:
    return float(np.sqrt(np.mean(np.sum((a - b) ** 2, axis=-1))))


class Problem:
    def __init__(self, eddytrace: str, n: int) -> None:
        self.eddytrace, self.n = eddytrace, n
        self.eta = KMAX_ETA / (math.sqrt(2) * n / 3)
        self.viscosity = (POWER * self.eta**4) ** (1 / 3)
        self.duration = KOLMOGOROV_TIMES * math.sqrt(self.viscosity / POWER)
        self.start: tuple[str, ...] = ()

    def run(self, name: str, *settings: str, mode: str = "--overwrite") -> Report:
        own = [f"grid.n={self.n}", f"flow.viscosity={self.viscosity}", *self.start]
        execute([self.eddytrace, "run", str(OUT / "case.toml"), "--out", str(OUT / name), mode], [*own, *settings])
        return read_json(OUT / name / "timing.json")

    def spin_up(self, duration: float) -> None:
        """The result is kept for later benchmarks."""
        name = f"spin-up-{self.n}"
        self.run(
            name, *AUTO, "grid.precision=f32", f"time.end={duration}", "output.checkpoint_every=9999", mode="--resume"
        )
        self.start = ("initial.kind=file", f"initial.path={max((OUT / name / 'checkpoints').glob('*.h5'))}")

    def tracked(self, *settings: str) -> Report:
        return self.run("run", f"particles.0.count={self.n**3 // 2048}", *settings)

    def field(self, step: int) -> Array:
        with h5py.File(OUT / f"run/fields/step-{step:08}.h5") as file:
            return np.array(file["velocity"])

    def solve(self, rule: tuple[str, ...]) -> Solution:
        ends_only = ("output.field_every=99999", "output.particles_every=99999")
        steps = self.tracked(*rule, f"time.end={self.duration}", *ends_only)["steps"]
        with h5py.File(OUT / "run/particles.h5") as file:
            return Solution(steps, self.field(steps), file["tracers/position"][-1])

    def peer(self, scheme: str, steps: int) -> Fluidsim:
        peer = Fluidsim(self.n, self.viscosity, scheme, self.duration / steps)
        peer.force(POWER, FORCED_RADIUS)
        return peer


def compare(problem: Problem, rounds: int, peer_error_ratio: float | None) -> tuple[dict[str, float], float]:
    """The figures, and the peer's error over our RK2's at the same step, which is measured unless given."""
    fine, rk2, auto = (problem.solve(rule) for rule in (FINE, RK2, AUTO))
    first, size = problem.field(0), distance(fine.field, np.zeros(3))
    rk2_error, auto_error = (distance(solution.field, fine.field) / size for solution in (rk2, auto))
    peer = problem.peer("RK2_phaseshift_random", rk2.steps)
    if peer_error_ratio is None:
        peer_error_ratio = distance(peer.advance(first, rk2.steps), fine.field) / size / rk2_error
    # Its error goes as the square of its step.
    peer_steps = rk2.steps * math.sqrt(peer_error_ratio * rk2_error / auto_error)
    figures = {
        "steps, RK2": rk2.steps,
        "steps, auto": auto.steps,
        "steps, fluidsim for the error of auto": peer_steps,
        "error of the field, RK2": rk2_error,
        "error of the field, auto": auto_error,
        "error of the paths in η, RK2": distance(rk2.positions, fine.positions) / problem.eta,
        "error of the paths in η, auto": distance(auto.positions, fine.positions) / problem.eta,
        "fluidsim's error over RK2's at the same step": peer_error_ratio,
    }
    fourth_order_peer = problem.peer("RK4_phaseshift_random", auto.steps)
    for solver in (peer, fourth_order_peer):
        solver.advance(first, 1)

    def one_round() -> dict[str, float]:
        slow, fast = (problem.tracked(*rule, "time.steps=8", "parallel.threads=1") for rule in (RK2, AUTO))
        slow_step, fast_step = (seconds(report, "step", statistic="median") for report in (slow, fast))
        ours = fast_step * auto.steps
        return {
            "time of auto, s": ours,
            "RK2's time over auto's": slow_step * rk2.steps / ours,
            "tracking under auto, % of the flow": (
                100 * seconds(fast, "splines", "interpolation", "migration") / seconds(fast, "flow")
            ),
            "a step of RK4 over one of RK2, flow alone": seconds(fast, "flow") / seconds(slow, "flow"),
            "fluidsim's time, without particles, over auto's": peer.seconds() * peer_steps / ours,
            "the same with its RK4 at our step": fourth_order_peer.seconds() * auto.steps / ours,
        }

    timed = [one_round() for _ in range(rounds)]
    return figures | {name: statistics.median(one[name] for one in timed) for name in timed[0]}, peer_error_ratio


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("eddytrace", type=Path)
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    OUT.mkdir(parents=True, exist_ok=True)
    (OUT / "case.toml").write_text(CASE)
    small, large = (Problem(str(arguments.eddytrace.resolve()), n) for n in (128, 256))
    small.spin_up(12)
    large.start = small.start
    large.spin_up(1.5)
    at_128, peer_error_ratio = compare(small, arguments.rounds, None)
    at_256, _ = compare(large, arguments.rounds, peer_error_ratio)
    title = f"Over {KOLMOGOROV_TIMES} τ_η in f64 on one core, with a tracer for every 2048 points"
    print_table(title, ["figure", "128³", "256³"], [(name, at_128[name], at_256[name]) for name in at_128])


if __name__ == "__main__":
    main()
