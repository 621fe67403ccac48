"""The exchange strategies between real hosts, and the projection for the paper's runs, with rates from speed.py."""

import argparse
import json
import statistics
from pathlib import Path

from tools import REPOSITORY, Report, execute, has_namespaces, on_hosts, print_table, read_json, seconds

OUT = Path("runs/exchange")
N = 128
SPARSENESS = [2048, 512, 256, 128, 64, 16, 4]
# N, P_c, and Buaria and Yeung's seconds for the flow, the splines and one interpolation's fetch.
PAPER = [
    (2048, 64, None, 2.990, 2.089),
    (2048, 128, 4.60, 1.664, 1.573),
    (2048, 256, None, 0.977, 1.314),
    (4096, 512, None, 3.837, 0.680),
    (4096, 1024, 6.59, 2.332, 0.598),
    (4096, 2048, None, 1.310, 0.477),
    (8192, 4096, None, 6.449, 0.240),
    (8192, 8192, 9.20, 4.422, 0.154),
]
ASSUMED_NETWORK = {"latency_seconds": 2e-6, "bandwidth_bytes_per_second": 1e9, "span_seconds": 1e-6}


def sweep(eddytrace: str, hosts: int, n: int, strategies: str, sparseness: list[int], *flags: str) -> Path:
    out = OUT / f"{hosts}-hosts-{n}-{strategies.replace(',', '+')}"
    densities = ",".join(map(str, sparseness))
    options = ["--sweep", "exchange", "--strategies", strategies, "--points-per-particle", densities, *flags]
    execute([*on_hosts(hosts), eddytrace, "bench", "--overwrite", "--out", str(out), *options], [f"grid.n={n}"])
    return out


def point(out: Path, sparseness: int, strategy: str) -> Report:
    [path] = out.glob(f"exchange-*-1in{sparseness}-{strategy}/timing.json")
    return read_json(path)


def particle_milliseconds(report: Report) -> float:
    return 1e3 * float(statistics.median(report["bench"]["particle_seconds"]))


def per_rank(report: Report, counter: str) -> float:
    return float(report["tracking"][counter] / report["steps"] / report["layout"]["ranks"])


def strategies_in_time(eddytrace: str) -> None:
    names = ["one-sided", "ghost", "auto", "static"]
    out = sweep(eddytrace, 2, N, ",".join(names), SPARSENESS, "--steps", "8", "--warmup", "1", "--repeats", "5")
    rows = []
    for sparseness in SPARSENESS:
        one_sided, ghost, auto, static = (point(out, sparseness, name) for name in names)
        times = [particle_milliseconds(report) for report in (one_sided, ghost, auto, static)]
        # `auto` runs the same code as what it chose, so the two ratios differ by noise alone.
        ratios = [time / min(times[:2]) for time in (times[2], times[names.index(auto["tracking"]["exchange"])])]
        memory = [report["tracking"]["buffer_bytes"] // 1024 for report in (one_sided, ghost)]
        exchange = [1e3 * seconds(report, "interpolation_fetch") for report in (one_sided, ghost)]
        rows.append([f"1/{sparseness}", *times, auto["tracking"]["exchange"], *ratios, *exchange, *memory])
    header = [
        "N_p/N³",
        *names,
        "auto chose",
        "auto over best",
        "its choice over best",
        "fetch",
        "halo",
        "fetched KiB",
        "halo KiB",
    ]
    print_table(f"Interpolation and migration on two hosts at {N}³, in ms a step", header, rows)


def batching(eddytrace: str) -> None:
    out = sweep(eddytrace, 2, N, "one-sided,per-run", SPARSENESS[:3], "--steps", "4", "--warmup", "1")
    rows = []
    for sparseness in SPARSENESS[:3]:
        batched, single = (point(out, sparseness, name) for name in ("one-sided", "per-run"))
        times = [1e3 * seconds(report, "interpolation_fetch") for report in (batched, single)]
        rows.append(
            [
                f"1/{sparseness}",
                *times,
                times[1] / times[0],
                *(round(per_rank(report, "remote_calls")) for report in (batched, single)),
            ]
        )
    print_table(
        "Fetch in ms a step", ["N_p/N³", "batched", "a get a run", "ratio", "gets a rank, batched", "a get a run"], rows
    )


def strategies_in_bytes(eddytrace: str) -> None:
    rows = []
    for hosts in (2, 4, 8, 16):
        names = ["one-sided", "static", "ghost"]
        out = sweep(eddytrace, hosts, N, ",".join(names), [2048], "--steps", "2", "--warmup", "0", "--repeats", "1")
        reports = [point(out, 2048, name) for name in names]
        rows.append(
            [
                hosts,
                *(
                    round(per_rank(report, counter))
                    for report in reports
                    for counter in ("remote_bytes", "remote_calls")
                ),
            ]
        )
    header = ["nodes", *(f"{name} {unit}" for name in names for unit in ("bytes", "calls"))]
    print_table(f"A rank's traffic in a step at {N}³ with N_p/N³ = 1/2048", header, rows)


def projection(eddytrace: str) -> None:
    execute([eddytrace, "bench", "--calibrate", "--overwrite", "--steps", "3", "--out", str(OUT)], ["grid.n=256"])
    machine = OUT / "projected.json"
    small = read_json(OUT / "machine.json")
    rows = []
    for n, nodes, flow, splines, fetch in PAPER:
        # The lines of a large grid leave the cache, so the transforms' rates are those of a node's real share.
        share = read_json(Path(f"runs/speed/share-{n}/machine.json"))
        transforms = {rate: share[rate] for rate in ("stage_seconds", "spline_seconds")}
        # The memory's rate is this machine's for two cores, which says nothing of a full node.
        machine.write_text(json.dumps(small | transforms | ASSUMED_NETWORK | {"memory_bytes_per_second": None}))
        command = [eddytrace, "plan", str(REPOSITORY / f"configs/production-{n}.toml"), "--nodes", str(nodes), "--json"]
        command += ["--topo", str(REPOSITORY / "topo/xe6.xml"), "--machine", str(machine)]
        plan = json.loads(execute(command, [f"particles.0.count={2**28}", "time.courant=0.3"]))
        ours, gibibytes = plan["projected_seconds_per_step"], plan["memory_per_node_bytes"] / 2**30
        times = [ours["flow"], flow or "", ours["splines"], splines, ours["interpolation_exchange"] / 2, fetch]
        rows.append([n, nodes, *times, 100 * plan["imbalance"], gibibytes])
    header = ["N", "P_c", "flow", "paper", "splines", "paper", "fetch", "paper", "imbalance %", "GiB a node"]
    print_table("PROJECTED seconds beside the paper's measured ones, for 256M particles", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("eddytrace", type=Path)
    eddytrace = str(parser.parse_args().eddytrace.resolve())
    if has_namespaces():
        strategies_in_time(eddytrace)
        batching(eddytrace)
        strategies_in_bytes(eddytrace)
    else:
        print("SKIPPED the strategies: no privilege to make network namespaces")
    projection(eddytrace)


if __name__ == "__main__":
    main()
