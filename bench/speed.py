"""The speed figures of docs/performance.md. Each is a ratio of times taken side by side.

Every round measures everything, the noisiest figures several times. A figure is the median of its ratios.
"""

import argparse
import math
import os
import statistics
import sys
from pathlib import Path

from tools import Report, execute, execute_together, has_namespaces, on_hosts, print_ranges, read_json, seconds
from yardsticks import TransformPair, transform_libraries

N = 256
REPEATS_OF_NOISY_FIGURES = 2
OUT = Path("runs/speed")
CASE = f"""
grid.n = {N}
flow.viscosity = 0.002
initial.kind = "random"
forcing.kind = "constant-power"
time.steps = 5
parallel.threads = 1
output = {{ stats_every = 0, particles_every = 0, checkpoint_every = 0 }}
"""


class Round:
    """At most one measurement of each figure."""

    def __init__(self, eddytrace: str) -> None:
        self.eddytrace = eddytrace
        self.figures: dict[str, float] = {}

    def command(self, name: str) -> list[str]:
        return [self.eddytrace, "run", str(OUT / "case.toml"), "--out", str(OUT / name), "--overwrite"]

    def run(self, *settings: str, launcher: list[str] | None = None) -> Report:
        execute([*(launcher or []), *self.command("run")], settings)
        return read_json(OUT / "run/timing.json")

    def step(self, *settings: str, launcher: list[str] | None = None) -> float:
        return seconds(self.run(*settings, launcher=launcher), "step", statistic="median")

    def rates(self, launcher: list[str], *settings: str) -> Report:
        command = [*launcher, self.eddytrace, "bench", str(OUT / "case.toml"), "--calibrate", "--overwrite"]
        execute([*command, "--steps", "1", "--warmup", "0", "--out", str(OUT)], settings)
        return read_json(OUT / "machine.json")

    def against_libraries(self, libraries: dict[str, TransformPair]) -> None:
        """Their best time against our median."""
        report, pairs = self.run(), {name: pair.seconds() for name, pair in libraries.items()}
        step = seconds(report, "step", statistic="median")
        self.figures |= {f"{name} pair, s": pair for name, pair in pairs.items()}
        self.figures |= {"flow step, s": step, "flow step in the faster's pairs": step / min(pairs.values())}
        for axis in "xyz":
            self.figures[f"share of the step along {axis}, %"] = (
                100 * seconds(report, f"flow_{axis}") / seconds(report, "step")
            )
        self.figures["bytes a point"] = report["peak_memory_bytes"] / N**3

    def limits(self) -> None:
        rates, step = self.rates([os.environ.get("MPIRUN", "mpirun"), "-n", "1"]), self.step()
        self.figures["transforms alone in cache, % of the step"] = (
            200 * rates["in_cache_stage_seconds"] * N**3 * math.log2(N) / step
        )
        self.figures["memory bandwidth of one core, GB/s"] = rates["memory_bytes_per_second"] / 1e9

    def variants(self) -> None:
        single, base = self.step("grid.precision=f32"), self.step()
        self.figures["f64 over f32"] = base / single
        if "avx2" in Path("/proc/cpuinfo").read_text():
            self.figures["AVX2 over the widest vectors"] = self.step("parallel.simd=avx2") / base
        for n in (192, 384, 512):
            step, base = self.step(f"grid.n={n}", f"time.steps={3 if n > N else 7}"), self.step("time.steps=3")
            self.figures[f"N = {n} over {N}, per N³ log N"] = step / base * N**3 * math.log(N) / (n**3 * math.log(n))

    def unrelated_runs(self) -> list[float]:
        """The steps of two runs at once that share nothing but the machine, on the cores of a two-thread run."""
        pinned = read_json(OUT / "run/timing.json")["layout"]["placement"][0]["thread_cpus"]
        cores = [",".join(map(str, cpus)) for cpus in pinned]
        execute_together([["taskset", "--cpu-list", core, *self.command(f"core-{core}")] for core in cores])
        return [seconds(read_json(OUT / f"core-{core}/timing.json"), "step", statistic="median") for core in cores]

    def two_cores(self, hosts: bool) -> None:
        threads, apart, base = self.step("parallel.threads=2"), self.unrelated_runs(), self.step()
        self.figures["two unrelated runs' throughput over one's"] = sum(base / step for step in apart)
        ranks = self.run(launcher=[os.environ.get("MPIRUN", "mpirun"), "-n", "2"])
        on_node = seconds(ranks, "step", statistic="median")
        self.figures |= {"one core over two threads": base / threads, "one core over two ranks": base / on_node}
        if hosts:
            report, rates = self.run(launcher=on_hosts(2)), self.rates(on_hosts(2), "grid.n=32")
            bare = report["transposes"]["bytes"] / report["steps"] / 2 / rates["bandwidth_bytes_per_second"]
            self.figures["two hosts over two ranks plus a bare all-to-all"] = seconds(
                report, "step", statistic="median"
            ) / (on_node + bare)
            library = self.step("parallel.transpose=alltoall", launcher=on_hosts(2))
            self.figures["the same with the library's all-to-all"] = library / (on_node + bare)

    def tracking(self) -> None:
        sparse = self.run(f"particles.0.count={N**3 // 2048}", "time.steps=8")
        automatic = self.run(f"particles.0.count={N**3 // 2048}", "time.steps=2", "time.dt=auto")
        self.figures["bytes a point with tracers"] = sparse["peak_memory_bytes"] / N**3
        self.figures["the same with the automatic step"] = automatic["peak_memory_bytes"] / N**3
        self.figures["clocks, % of the step"] = 100 * sparse["clock_overhead_fraction"]
        # Eight steps hold one sort, as every eight of a long run do.
        million, many = (self.run(f"particles.0.count={count}", "time.steps=8") for count in (10**6, 10**7))
        each = 1e3 * seconds(million, "interpolation", "migration")
        self.figures["a million tracers, ns each"] = each
        self.figures["ten million over a million, each"] = 1e2 * seconds(many, "interpolation", "migration") / each
        self.figures["bytes a tracer"] = (many["peak_memory_bytes"] - sparse["peak_memory_bytes"]) / 1e7

    def thin_pencils(self) -> None:
        settings = ["grid.n=16", "flow.viscosity=0.05", "particles.0.count=1000000", "time.dt=auto", "time.steps=8"]
        launcher = [os.environ.get("MPIRUN", "mpirun"), "--oversubscribe", "--bind-to", "none", "-n", "4"]
        # Ranks that share a core interrupt each other, so one run says little.
        reports = [
            self.run(*settings, "parallel.ranks_per_node=1", "parallel.pin=none", launcher=launcher) for _ in range(5)
        ]
        self.figures["serial particle work at four planes a node, %"] = statistics.mean(
            report["tracking"]["serial_percent"] for report in reports
        )

    def shares(self) -> None:
        """The projections take their rates from these."""

        def stage(n: int, nodes: int, steps: int) -> float:
            out = OUT / f"share-{n}"
            command = [self.eddytrace, "bench", str(OUT / "case.toml"), "--share-of", str(nodes), "--out", str(out)]
            execute(
                [*command, "--overwrite", "--steps", str(steps), "--warmup", "1"], [f"grid.n={n}", "grid.precision=f32"]
            )
            return float(read_json(out / "machine.json")["stage_seconds"])

        for n, nodes in ((2048, 128), (4096, 1024), (8192, 8192)):
            name = f"one of {nodes} nodes at N = {n} over {N}, per N³ log N, in f32"
            self.figures[name] = stage(n, nodes, 3) / stage(N, 1, 7)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("eddytrace", type=Path)
    parser.add_argument("--rounds", type=int, default=2)
    arguments = parser.parse_args()
    OUT.mkdir(parents=True, exist_ok=True)
    (OUT / "case.toml").write_text(CASE)
    libraries = {name: TransformPair(path, N) for name, path in transform_libraries().items()}
    hosts = has_namespaces()
    if not hosts:
        print("SKIPPED two hosts: no privilege to make network namespaces")
    eddytrace, rounds = str(arguments.eddytrace.resolve()), []
    for number in range(1, arguments.rounds + 1):
        print(f"round {number} of {arguments.rounds}", file=sys.stderr)
        for _ in range(REPEATS_OF_NOISY_FIGURES):
            one = Round(eddytrace)
            one.against_libraries(libraries)
            one.two_cores(hosts)
            rounds.append(one)
        one.limits()
        one.variants()
        one.tracking()
        one.thin_pencils()
        one.shares()
    print_ranges(f"At {N}³ in f64 with RK2 on one core, unless said", [one.figures for one in rounds])


if __name__ == "__main__":
    main()
