"""What each feature costs, what wider splines gain, and the speed beside an earlier build.

The splines' errors are taken in the turbulence that solution.py has spun up.
"""

import argparse
import os
from pathlib import Path

import h5py
import numpy as np
import solution
from speed import CASE, OUT, N, Round
from tools import Report, execute_together, overrides, print_ranges, print_table, read_json, seconds
from yardsticks import Array

DENSE = ("grid.n=128", "particles.0.count=1000000", "time.dt=auto", "time.steps=3")
MODELS = {
    "quintic splines": ["tracking.degree=5"],
    "septic splines": ["tracking.degree=7"],
    "bubbles": ["particles.0.kind=inertial", "particles.0.response_time=0.1", "particles.0.density_ratio=0"],
    "nonlinear drag": [
        "particles.0={kind='inertial',count=1000000,response_time=0.1,drag='schiller-naumann',radius=0.002}"
    ],
    "spheroids": ["particles.0.kind=spheroid", "particles.0.aspect_ratio=5"],
    "stretching": ["particles.0.sample=stretching"],
}


Contender = tuple[Round, list[str]]


def side_by_side(first: Contender, second: Contender) -> tuple[Report, Report]:
    """Two runs at once on one core, so that whatever slows the machine slows both. They should last about as long."""
    pin, commands = ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0)))], []
    for name, (build, settings) in {"first": first, "second": second}.items():
        commands.append([*pin, *build.command(name), *overrides(settings)])
    execute_together(commands)
    return read_json(OUT / "first/timing.json"), read_json(OUT / "second/timing.json")


def flow_ratio(numerator: Report, denominator: Report) -> float:
    return seconds(numerator, "flow", statistic="median") / seconds(denominator, "flow", statistic="median")


def physics(one: Round) -> dict[str, float]:
    figures = {}
    terms = {"a scalar": "scalars.0.mean_gradient=[0,0,1]", "rotation": "flow.rotation=1"}
    for scheme, steps in (("rk2", 10), ("rk4", 6)):
        for name, term in (terms | {"hyperviscosity": "flow.hyperviscosity=1e-9"}).items():
            plain_steps = 3 * steps // 2 if name == "a scalar" else steps
            plain, other = side_by_side(
                (one, [f"time.scheme={scheme}", f"time.steps={plain_steps}"]),
                (one, [f"time.scheme={scheme}", f"time.steps={steps}", term]),
            )
            figures[f"{name} under {scheme}, % of the flow step"] = 100 * (flow_ratio(other, plain) - 1)
            if name == "a scalar":
                figures[f"its bytes a point under {scheme}"] = (
                    other["peak_memory_bytes"] - plain["peak_memory_bytes"]
                ) / N**3
    report = one.run(
        "grid.n=128", "time.dt=auto", "time.steps=100", "output.stats_every=20", "output.eulerian_every=100"
    )
    figures["statistics every 20 steps and eulerian.h5 every 100, % of the flow"] = (
        100 * seconds(report, "output") / seconds(report, "flow")
    )
    return figures


def particles(one: Round) -> dict[str, float]:
    def interpolation(*settings: str) -> float:
        return seconds(one.run(*DENSE, *settings), "interpolation", statistic="min")

    figures = {
        f"{name} over cubic tracers": interpolation(*settings) / interpolation() for name, settings in MODELS.items()
    }
    for count in (125_000, 1_000_000, 4_000_000):
        report = one.run(
            *DENSE, f"particles.0.count={count}", "particles.0.collisions=true", "particles.0.radius=0.004"
        )
        search = seconds(report, "migration_collisions", statistic="min")
        figures[f"collisions of {count}, ns each"] = 1e9 * search / count
        figures[f"collisions of {count} over their interpolation"] = search / seconds(
            report, "interpolation", statistic="min"
        )
    return figures


def against(one: Round, earlier: Round) -> dict[str, float]:
    figures = {}
    for n, scheme in ((n, scheme) for n in (256, 512) for scheme in ("rk2", "rk4")):
        settings = [f"grid.n={n}", f"time.scheme={scheme}", f"time.steps={9 if n == 256 else 3}"]
        reports = side_by_side((earlier, settings), (one, settings))
        figures[f"the earlier build's step over ours, {n}³, {scheme}"] = flow_ratio(*reports)
    for n in (128, 256):
        tracers = (f"grid.n={n}", "particles.0.count=1000000", "time.steps=4")
        old, new = (seconds(build.run(*tracers), "interpolation", statistic="min") for build in (earlier, one))
        figures[f"its interpolation of a million tracers over ours, {n}³"] = old / new
    return figures


def fourier_sum(field: Array, points: Array) -> Array:
    n = len(field)
    modes, k = np.fft.fftn(field, axes=(0, 1, 2)) / n**3, np.fft.fftfreq(n, 1 / n)
    x, y, z = (np.exp(1j * np.outer(points[:, axis], k)) for axis in range(3))
    return np.array(np.einsum("pyxc,py,px->pc", np.tensordot(z, modes, 1), y, x).real)


def spline_errors(eddytrace: str) -> None:
    problem, found = solution.Problem(eddytrace, 128), {}
    problem.spin_up(12)
    problem.duration *= 6 / solution.KOLMOGOROV_TIMES
    for degree in (7, 5, 3):
        ends = problem.solve((*solution.AUTO, f"tracking.degree={degree}")).positions
        with h5py.File(solution.OUT / "run/particles.h5") as file:
            positions, velocities = (file[f"tracers/{name}"][0, :256] for name in ("position", "velocity"))
        exact = fourier_sum(problem.field(0), positions)
        found[degree] = (solution.distance(velocities, exact) / solution.distance(exact, np.zeros(3)), ends)
    rows = [
        (degree, error, solution.distance(ends, found[7][1]) / problem.eta) for degree, (error, ends) in found.items()
    ]
    header = ["degree", "relative error of the velocity", "paths from the septic's after 6 τ_η, in η"]
    print_table(f"Splines at 128³ and k_max·η = {solution.KMAX_ETA}", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("eddytrace", type=Path)
    parser.add_argument("--earlier", type=Path, help="a build of another commit")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    OUT.mkdir(parents=True, exist_ok=True)
    (OUT / "case.toml").write_text(CASE)
    one, earlier = (
        Round(str(arguments.eddytrace.resolve())),
        arguments.earlier and Round(str(arguments.earlier.resolve())),
    )
    rounds = [
        physics(one) | particles(one) | (against(one, earlier) if earlier else {}) for _ in range(arguments.rounds)
    ]
    print_ranges("In f64 on one core", rounds)
    spline_errors(one.eddytrace)


if __name__ == "__main__":
    main()
