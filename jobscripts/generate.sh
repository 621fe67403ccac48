#!/bin/bash
# Writes the scripts in this folder. They are examples for the EPYC node of topo/epyc.xml, to be
# submitted from the top of the repository; for your own cluster, run `eddytrace job` likewise.
#
#     jobscripts/generate.sh [EDDYTRACE [FOLDER]]
set -euo pipefail
eddytrace=${1:-eddytrace}
cd "$(dirname "$0")/.."
folder=${2:-jobscripts}
mkdir -p "$folder"

for scheduler in slurm pbs; do
    common=(--scheduler "$scheduler" --topo topo/epyc.xml --executable eddytrace --mpi open-mpi)
    released=(--set particles.0.release_time=0)
    "$eddytrace" job configs/production-2048.toml "${common[@]}" --nodes 16 --walltime 12:00:00 \
        >"$folder/production.$scheduler"
    "$eddytrace" job configs/production-2048.toml "${common[@]}" "${released[@]}" --nodes 16 --walltime 01:00:00 \
        --sweep scaling --out runs/scaling >"$folder/scaling.$scheduler"
    "$eddytrace" job configs/production-512.toml "${common[@]}" --nodes 1 --walltime 01:00:00 \
        --sweep pinning --out runs/pinning >"$folder/pinning.$scheduler"
done
