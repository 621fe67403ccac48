"""A scalar's budget, and the exact laws of the structure functions."""

import itertools

import h5py
import numpy as np
from checks import Array, Checks, time_mean

VISCOSITY, SPIN_UP = 0.009, 10
# The r.m.s. wavenumbers of the two forced shells.
FORCED = np.array([1.29, 2.2])
# Lebedev's mean over the sphere: one of each opposite pair of a cube's 26 directions, and its weight.
DIRECTIONS = np.array([step for step in itertools.product((-1, 0, 1), repeat=3) if step > (0, 0, 0)])
WEIGHTS = np.array([2 / 21, 8 / 105, 9 / 140])[np.abs(DIRECTIONS).sum(axis=1) - 1]


def slope(r: Array, values: Array) -> Array:
    """By differences of logarithms, which are exact for a power law."""
    return np.array(values / r * np.gradient(np.log(values), np.log(r), edge_order=2))


def left_sides(velocity: Array, separations: Array) -> Array:
    """6ν dS₂/dr − S₃ by direction and separation, from shifts of the Fourier series."""
    n = len(velocity)
    kz, ky, kx = np.meshgrid(*[np.fft.fftfreq(n, 1 / n)] * 2, np.fft.rfftfreq(n, 1 / n), indexing="ij")
    modes, sides = np.fft.rfftn(velocity, axes=(0, 1, 2)), []
    for direction in DIRECTIONS / np.linalg.norm(DIRECTIONS, axis=1, keepdims=True):
        along, k = modes @ direction, kx * direction[0] + ky * direction[1] + kz * direction[2]
        shifted = along * np.exp(1j * np.multiply.outer(separations, k))
        increment, its_slope = (np.fft.irfftn(series, axes=(1, 2, 3)) for series in (shifted - along, 1j * k * shifted))
        sides.append(np.mean(increment * (12 * VISCOSITY * its_slope - increment * increment), axis=(1, 2, 3)))
    return np.array(sides)


def third_moments_along_x(velocity: Array, separations: Array) -> Array:
    u, cells = velocity[..., 0].astype(float), np.rint(separations * len(velocity) / (2 * np.pi)).astype(int)
    return np.array([np.mean((np.roll(u, -shift, axis=2) - u) ** 3) for shift in cells])


def scalar_and_karman_howarth(checks: Checks) -> None:
    """In stationary turbulence forced at k, 6ν dS₂/dr − S₃ = (4/5) εr · 15 j₂(kr)/(kr)², as a mean over directions."""
    settings = ["scalars=[{mean_gradient=[0,0,1]}]", "time.end=130", "grid.precision=f32"]
    stats = checks.simulate("scalars", "scalars", *settings, "output.eulerian_every=20", "output.field_every=80")
    stats, run = stats[stats["time"] > SPIN_UP], checks.out / "scalars"
    print("A scalar on a mean gradient at Sc = 1")
    checks.check("R_λ", time_mean(stats, "re_lambda"))
    checks.check("k_max·η_B", time_mean(stats, "theta_kmax_eta"), 1)
    checks.check(
        "production over dissipation",
        time_mean(stats, "theta_production") / time_mean(stats, "theta_dissipation"),
        0.97,
        1.03,
    )
    with h5py.File(run / "eulerian.h5") as file, h5py.File(run / "spectra.h5") as spectra:
        late, r = file["time"][:] > SPIN_UP, file["separation"][:]
        moments, mixed, scalar = (
            file[name][late].mean(axis=0) for name in ("structure_longitudinal", "yaglom_theta", "structure_theta")
        )
        third_moments = dict(zip(file["time"][:], file["structure_longitudinal"][:, :, 2], strict=True))
        shells = spectra["energy"][spectra["time"][:] > SPIN_UP, 1:3].mean(axis=0)
    yaglom = (2 * VISCOSITY * slope(r, scalar[:, 1]) - mixed) / (2 / 3 * time_mean(stats, "theta_dissipation") * r)
    checks.check("Yaglom's balance at the smallest r", yaglom[0], 0.85, 1.15)

    kr = np.outer(r, FORCED)
    bessel = (3 / kr**2 - 1) * np.sin(kr) / kr - 3 * np.cos(kr) / kr**2
    right = 0.8 * time_mean(stats, "dissipation") * r * (15 * bessel / kr**2 @ shells) / shells.sum()
    recorded = (6 * VISCOSITY * slope(r, moments[:, 1]) - moments[:, 2]) / right
    fields = {}
    for path in sorted((run / "fields").glob("*.h5")):
        with h5py.File(path) as file:
            if file.attrs["time"] > SPIN_UP:
                fields[file.attrs["time"]] = file["velocity"][:]
    # Means over other times or axes would differ by their sampling errors, so this compares the same instants.
    errors = [third_moments_along_x(field, r) - third_moments[time] for time, field in fields.items()]
    checks.check(
        "S₃ of eulerian.h5 less that of the fields, relative", np.abs(errors).max() / -moments[:, 2].min(), 0, 1e-5
    )
    checked = [1, 3, 5]
    left = np.mean([left_sides(field, r[checked]) for field in fields.values()], axis=0)
    for index, balances in zip(checked, (left / right[checked]).T, strict=True):
        along_axes = balances[np.abs(DIRECTIONS).sum(axis=1) == 1].mean()
        print(f"Kármán-Howarth at r = {r[index]:.2f}, left over right side")
        checks.check("over all directions", balances @ WEIGHTS, 0.95, 1.05)
        checks.check("along the axes", along_axes)
        checks.check("along x, from eulerian.h5", recorded[index])
