"""Collisions against theory and published runs, and the cases that `init` writes."""

import json
import re
from pathlib import Path

from checks import Array, Checks, time_mean, with_error

# Droplets in air with ν = 0.17 cm²/s and ε = 400 cm²/s³, at R_λ = 72, by Ayala, Rosa and Wang (2008) as the
# `particula` package has them: the radius in µm, St, and g at contact.
DROPLETS = [(20, 0.253, 5.1), (30, 0.570, 16.8), (40, 1.014, 15.7)]
ETA_IN_MICROMETRES, GRAVITY_IN_KOLMOGOROV_UNITS = 592, 7.04
POWER = 0.1


def collisions_of_tracers(checks: Checks) -> None:
    tracers = "{count=60000,radius=0.014,collisions=true,release_time=10,sample='stretching'}"
    rods = "{name='rods',kind='spheroid',aspect_ratio=100,count=4000,release_time=10}"
    checks.simulate("collisions", "collisions", f"particles=[{tracers},{rods}]", "grid.precision=f32")
    populations = checks.analyze("collisions", "--from", "14")
    collisions = populations["tracers"]["collisions"]
    print("Tracers in contact at half a Kolmogorov length")
    checks.check(
        "kernel over Saffman and Turner's", collisions["kernel"]["value"] / collisions["saffman_turner"], 0.9, 1.1
    )
    checks.check(
        "over its kinematic form", collisions["kernel"]["value"] / collisions["kinematic_kernel"]["value"], 0.97, 1.03
    )
    exponents = populations["tracers"]["lyapunov"]["in_kolmogorov_units"]
    print(f"  Lyapunov exponents times τ_η: {exponents['value']} ± {exponents['flow_error']}")
    print(f"  ⟨ṗ²⟩τ_η² of rods: {with_error(populations['rods']['rotation']['in_kolmogorov_units'])}")


def wished_case(checks: Checks, re_lambda: float, kmax_eta: float) -> Path:
    case = checks.out / f"init-{re_lambda}.toml"
    case.write_text(checks.answer("init", "--re-lambda", str(re_lambda), "--kmax-eta", str(kmax_eta)))
    return case


def setting(case: Path, key: str) -> float:
    return float(re.findall(rf"^{key} = (\S+)", case.read_text(), re.MULTILINE)[0])


def check_wish(checks: Checks, case: Path, stats: Array, re_lambda: float, kmax_eta: float) -> None:
    late = stats[stats["time"] > setting(case, "release_time")]
    steps = json.loads(checks.answer("plan", case, "--nodes", "1", "--json"))["steps"]
    print(f"init --re-lambda {re_lambda} --kmax-eta {kmax_eta}, which takes {setting(case, 'n'):.0f}³")
    checks.check("R_λ over the wish", time_mean(late, "re_lambda") / re_lambda, 0.9, 1.1)
    checks.check("k_max·η over the wish", time_mean(late, "kmax_eta") / kmax_eta, 0.9, 1.1)
    checks.check("plan's steps over the run's", steps / stats["step"][-1], 0.7, 1.3)


def settling_droplets(checks: Checks) -> None:
    case = wished_case(checks, 72, 1.65)
    viscosity = setting(case, "viscosity")
    eta, tau = (viscosity**3 / POWER) ** 0.25, (viscosity / POWER) ** 0.5
    gravity = GRAVITY_IN_KOLMOGOROV_UNITS * eta / tau**2
    common = f"kind='inertial',drag='schiller-naumann',collisions=true,release_time=2,gravity=[0,0,{-gravity}]"
    populations = [
        f"{{name='{radius}',count={60_000_000 // radius**2},radius={radius / ETA_IN_MICROMETRES * eta},"
        f"response_time={stokes * tau},{common}}}"
        for radius, stokes, _ in DROPLETS
    ]
    stats = checks.simulate(
        case, "droplets", f"particles=[{','.join(populations)}]", "grid.precision=f32", "output.particles_interval=1"
    )
    check_wish(checks, case, stats, 72, 1.65)
    found = checks.analyze("droplets", "--from", "7")
    print("g at contact of settling droplets")
    for radius, _, published in DROPLETS:
        collisions = found[str(radius)]["collisions"]
        ratio = collisions["kernel"]["value"] / collisions["kinematic_kernel"]["value"]
        print(f"  {radius} µm: {with_error(collisions['g'])}, published {published}")
        print(f"  {collisions['count']:.0f} collisions, {ratio:.2f} of the kinematic form")
        checks.check("over the published", collisions["g"]["value"] / published, 0.6, 1.4)


def wishes(checks: Checks) -> None:
    for re_lambda, kmax_eta in ((15, 2.0), (30, 1.5), (50, 1.2)):
        case = wished_case(checks, re_lambda, kmax_eta)
        check_wish(checks, case, checks.simulate(case, case.stem), re_lambda, kmax_eta)
