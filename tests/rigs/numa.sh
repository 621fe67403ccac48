#!/bin/bash
# Runs in the guest of scripts/guest.sh, whose kernel has 4 NUMA domains of 2 cores.
set -euo pipefail
cp eddytrace /tmp/eddytrace
cat >/tmp/case.toml <<CASE
grid.n = 60
flow.viscosity = 0.05
initial.kind = "random"
time = { dt = "auto", steps = 1 }
output = { stats_every = 0, particles_every = 0, checkpoint_every = 0 }
particles.count = 2000
CASE
# run NAME RANKS [SETTING…]
run() {
    mpirun --oversubscribe --bind-to none --mca pml ob1 --mca btl self,vader --mca mpi_yield_when_idle 1 -n "$2" \
        /tmp/eddytrace run /tmp/case.toml --out "/tmp/$1" "${@:3}" 2>/dev/null
    cp "/tmp/$1/timing.json" "$1.json"
}
run whole-planes 4
run split-planes 4 --set grid.n=30
run two-ranks-a-domain 8 --set grid.n=36
run straddling 1
/tmp/eddytrace report /tmp/whole-planes /tmp/straddling --out pinning.html 2>/dev/null
grep -q "across domains" pinning.html

python3 - <<'CHECK'
import json

for name in ["whole-planes", "split-planes", "two-ranks-a-domain", "straddling"]:
    report = json.load(open(f"{name}.json"))
    held, served = (report["locality"][key] for key in ("bytes_held", "bytes_served"))
    local = min(rank["local_page_share"] for rank in report["layout"]["placement"])
    crossing = report["locality"]["cross_domain_bytes"] / sum(served)
    most_held, most_served = (4 * max(values) / sum(values) for values in (held, served))
    print(f"{name}: the fullest domain holds {most_held:.2f} and serves {most_served:.2f} of the mean;", end=" ")
    print(f"{local:.0%} of pages are local; {crossing:.0%} of bytes cross")
    assert len(held) == 4
    if name == "straddling":
        assert local < 0.3 and crossing > 0.7
    else:
        assert most_held <= 1.25 and most_served <= 1.25 and local > 0.85 and crossing < 0.35
CHECK
