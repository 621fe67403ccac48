"""The long physical checks of docs/validation.md. It exits with 1 if any fails."""

import argparse
import sys
from pathlib import Path
from typing import Any

import h5py
import matplotlib.pyplot as plt
import numpy as np
from checks import Array, Checks, time_mean, with_error
from scalars import scalar_and_karman_howarth

from particles import collisions_of_tracers, settling_droplets, wishes

STATIONARY = ["64-constant-power", "64-eswaran-pope", "64-donzis-yeung", "128"]

# Means of a 512³ DNS at unit power with k_f = 1.8, by Novati, de Laroussilhe and Koumoutsakos (arXiv 2005.09023):
# our grid for each, then ν, R_λ, the energy and the integral length.
FORCED_512 = [(64, 0.014201, 61.8, 2.852, 1.344), (96, 0.008923, 80.0, 2.927, 1.295)]


class Validation(Checks):
    def taylor_green(self, reference: Path) -> None:
        times, energy, _, enstrophy = np.loadtxt(reference, unpack=True)
        figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
        left.plot(times[times <= 10], enstrophy[times <= 10], "k", lw=3, alpha=0.3, label="512³ reference")
        largest_error = 1.5
        # Single precision halves the longer run, whose error the resolution sets.
        for n, precision in ((128, "f64"), (256, "f32")):
            stats = self.simulate("taylor-green", f"taylor-green-{n}", f"grid.n={n}", f"grid.precision={precision}")
            errors = 100 * (stats["energy"] / np.interp(stats["time"], times, energy) - 1)
            print(f"Taylor-Green, {n}³")
            self.check("largest error in energy, %", np.abs(errors).max(), 0, largest_error)
            self.check("error in peak enstrophy, %", 100 * (stats["enstrophy"].max() / enstrophy.max() - 1), -1, 1)
            early = stats[stats["time"] <= 3]
            early_errors = 100 * (early["enstrophy"] / np.interp(early["time"], times, enstrophy) - 1)
            self.check("largest error in enstrophy up to t = 3, %", np.abs(early_errors).max(), 0, 0.1)
            self.check("time of the peak", stats["time"][stats["enstrophy"].argmax()])
            largest_error = np.abs(errors).max()
            left.plot(stats["time"], stats["enstrophy"], label=f"{n}³")
            right.plot(stats["time"], errors)
        left.set(xlabel="t", ylabel="enstrophy")
        right.set(xlabel="t", ylabel="error in energy, %")
        left.legend()
        figure.savefig(self.out / "taylor-green.png", dpi=90)

    def forced_512(self) -> None:
        for n, viscosity, *published in FORCED_512:
            settings = [f"grid.n={n}", f"flow.viscosity={viscosity}", "forcing.power=1", "forcing.k_f=1.8"]
            settings += ["particles=[]", "time.end=60"]
            stats = self.simulate("stationary-128", f"forced-512-on-{n}", *settings)
            print(f"Against the 512³ DNS at R_λ = {published[0]}, on {n}³")
            for column, expected in zip(("re_lambda", "energy", "integral_length"), published, strict=True):
                self.check(f"{column} over theirs", time_mean(stats[stats["time"] > 8], column) / expected, 0.95, 1.05)

    def stationary(self) -> None:
        figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
        for name in STATIONARY:
            stats = self.simulate(f"stationary-{name}", name)
            tracers = self.analyze(name)["tracers"]
            print(f"Stationary turbulence, {name}")
            self.check_flow(stats[stats["time"] >= tracers["time_span"][0]])
            self.check_tracers(name, tracers)
            lags, spread, scale, memory = dispersion_of(tracers)
            left.plot(lags / memory, tracers["velocity"]["autocorrelation"]["value"][1:], label=name)
            right.loglog(lags / memory, spread / (scale * memory**2))
        lags = np.geomspace(0.03, 50)
        left.plot(lags, np.exp(-lags), "k:", label="exp(−τ/T_L)")
        left.set(xlim=(0, 5), xlabel="τ / T_L", ylabel="velocity autocorrelation")
        left.legend()
        right.loglog(lags[:32], lags[:32] ** 2, "k:", lags[20:], 2 * lags[20:], "k--")
        right.set(xlabel="τ / T_L", ylabel="⟨|Δx|²⟩ / 3σ²T_L²", title="dotted: ballistic, dashed: diffusive")
        figure.savefig(self.out / "stationary.png", dpi=90)

    def check_flow(self, stats: Array) -> None:
        injected, dissipated = (stats[column][-1] - stats[column][0] for column in ("injected", "dissipated"))
        self.check("R_λ", time_mean(stats, "re_lambda"))
        self.check("k_max·η", time_mean(stats, "kmax_eta"), 1)
        self.check("injection over dissipation", injected / dissipated, 0.97, 1.03)
        self.check("skewness", time_mean(stats, "skewness"), -0.6, -0.4)

    def check_tracers(self, name: str, tracers: dict[str, Any]) -> None:
        flow, velocity = tracers["flow"], tracers["velocity"]
        self.check(
            "Lagrangian over Eulerian variance", velocity["variance"]["value"] / flow["velocity_variance"], 0.98, 1.02
        )
        self.check(
            "Lagrangian over Eulerian dissipation",
            tracers["dissipation"]["mean"]["value"] / flow["dissipation"],
            0.97,
            1.03,
        )
        with h5py.File(self.out / name / "particles.h5") as file:
            counts, _ = np.histogramdd(file["tracers/position"][-1] % (2 * np.pi), bins=8, range=[(0, 2 * np.pi)] * 3)
        # For a uniform scatter this is 1 ± 0.063.
        self.check("variance over mean of the counts in 512 boxes", counts.var(ddof=1) / counts.mean(), 0.8, 1.2)
        lags, spread, scale, memory = dispersion_of(tracers)
        late = (lags > 4 * memory) & (lags < 10 * memory)
        self.check("dispersion over the ballistic law, first lag", spread[0] / (scale * lags[0] ** 2), 0.97, 1.02)
        self.check(
            "its slope over the diffusive law, 4 to 10 T_L",
            np.polyfit(lags[late], spread[late], 1)[0] / (2 * scale * memory),
            0.8,
            1.2,
        )
        estimates = [
            ("a₀", tracers["acceleration"]["a0"], 1),
            ("T_L/τ_η", velocity["integral_time"], flow["kolmogorov_time"]),
            ("C₀", velocity["c0"], 1),
        ]
        for label, estimate, unit in estimates:
            print(f"  {label}: {with_error(estimate, unit)}")


def dispersion_of(tracers: dict[str, Any]) -> tuple[Array, Array, float, float]:
    """The lags above zero, ⟨|Δx|²⟩ at each, 3σ² and T_L."""
    lags, spread = np.array(tracers["lag"][1:]), np.array(tracers["dispersion"]["mean_square"]["value"][1:])
    return lags, spread, 3 * tracers["velocity"]["variance"]["value"], tracers["velocity"]["integral_time"]["value"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("eddytrace", type=Path)
    parser.add_argument("--reference", type=Path, help="the workshop's spectral_Re1600_512.gdiag")
    parser.add_argument("--out", type=Path, default=Path("runs/validation"))
    arguments = parser.parse_args()
    if arguments.reference and not arguments.reference.is_file():
        parser.error(f"{arguments.reference} is not a file")
    validation = Validation(arguments.eddytrace.resolve(), arguments.out)
    validation.stationary()
    validation.forced_512()
    for check in (scalar_and_karman_howarth, collisions_of_tracers, settling_droplets, wishes):
        check(validation)
    if arguments.reference:
        validation.taylor_green(arguments.reference)
    else:
        print("SKIPPED Taylor-Green: give the reference file, as docs/validation.md explains")
    sys.exit(f"Failed: {', '.join(validation.failures)}" if validation.failures else 0)


if __name__ == "__main__":
    main()
