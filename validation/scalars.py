"""A scalar's budget, and the exact laws of the structure functions."""

import h5py
import numpy as np
from checks import Array, Checks, time_mean

VISCOSITY, SPIN_UP = 0.009, 10
# The r.m.s. wavenumbers of the two forced shells.
FORCED = np.array([1.29, 2.2])
BLOCKS = 6
# The separations are far apart.
ERROR_OF_THE_SLOPE = 0.02


def slope(r: Array, values: Array) -> Array:
    """By differences of logarithms, which are exact for a power law."""
    return np.array(values / r * np.gradient(np.log(values), np.log(r), edge_order=2))


def scalar_and_karman_howarth(checks: Checks) -> None:
    """In stationary isotropic turbulence, 6ν dS₂/dr − S₃ = (4/5) εr · 15 j₂(kr)/(kr)², for forcing at k."""
    settings = ["scalars=[{mean_gradient=[0,0,1]}]", "time.end=130", "output.eulerian_every=20", "grid.precision=f32"]
    stats = checks.simulate("scalars", "scalars", *settings)
    stats = stats[stats["time"] > SPIN_UP]
    print("A scalar on a mean gradient at Sc = 1")
    checks.check("R_λ", time_mean(stats, "re_lambda"))
    checks.check("k_max·η_B", time_mean(stats, "theta_kmax_eta"), 1)
    checks.check(
        "production over dissipation",
        time_mean(stats, "theta_production") / time_mean(stats, "theta_dissipation"),
        0.97,
        1.03,
    )
    with h5py.File(checks.out / "scalars/eulerian.h5") as file, h5py.File(checks.out / "scalars/spectra.h5") as spectra:
        late, r = file["time"][:] > SPIN_UP, file["separation"][:]
        moments, mixed, scalar = (
            file[name][late] for name in ("structure_longitudinal", "yaglom_theta", "structure_theta")
        )
        shells = spectra["energy"][spectra["time"][:] > SPIN_UP, 1:3].mean(axis=0)
    kr = np.outer(r, FORCED)
    bessel = (3 / kr**2 - 1) * np.sin(kr) / kr - 3 * np.cos(kr) / kr**2
    forcing = 0.8 * time_mean(stats, "dissipation") * r * (15 * bessel / kr**2 @ shells) / shells.sum()
    # The separations lie along x alone, and the forced modes favour one direction for many turnovers.
    blocks = [block.mean(axis=0) for block in np.array_split(moments, BLOCKS)]
    balances = np.array([(6 * VISCOSITY * slope(r, block[:, 1]) - block[:, 2]) / forcing for block in blocks])
    errors = balances.std(axis=0, ddof=1) / np.sqrt(BLOCKS)
    for index in np.flatnonzero(r < 1):
        name = f"Kármán-Howarth, left over right side at r = {r[index]:.2f} (standard error {errors[index]:.3f})"
        margin = 3 * errors[index] + ERROR_OF_THE_SLOPE
        checks.check(name, balances[:, index].mean(), round(1 - margin, 3), round(1 + margin, 3))
    yaglom = 2 * VISCOSITY * slope(r, scalar.mean(axis=0)[:, 1]) - mixed.mean(axis=0)
    law = 2 / 3 * time_mean(stats, "theta_dissipation") * r
    checks.check("Yaglom's balance at the smallest r", yaglom[0] / law[0], 0.85, 1.15)
