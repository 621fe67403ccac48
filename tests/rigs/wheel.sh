#!/bin/bash
# Installs the wheel into a fresh virtual environment, hides the system's MPI, HDF5 and hwloc in a mount namespace,
# and runs the main job alone and on two ranks. Its speed is set beside that of the usual build.
set -euo pipefail
cd "$(dirname "$0")/../.."
work=$PWD/target/rig-wheel
if [ -z "${HIDDEN:-}" ]; then
    rm -rf "$work"
    python3 -m venv "$work/venv"
    "$work/venv/bin/pip" install --quiet --disable-pip-version-check target/wheels/eddytrace-*.whl
    HIDDEN=1 unshare --map-root-user --mount "$0"
    for binary in target/release/eddytrace "$work/venv/bin/eddytrace" target/release/eddytrace "$work/venv/bin/eddytrace"; do
        echo -n "$binary:"
        "$binary" run configs/stationary-128.toml --out "$work/timed" --overwrite --set time.steps=100 2>&1 | grep throughput
    done
    exit
fi

for library in $(PATH=$PATH:/sbin ldconfig -p | awk '/lib(mpi|hdf5|hwloc|open-|udev)/ { print $NF }' | xargs realpath | sort -u); do
    mount --bind /dev/null "$library"
done
if target/release/eddytrace --version 2>/dev/null; then
    echo "the system's libraries are still in sight" >&2
    exit 1
fi
bare() { env --ignore-environment PATH="$work/venv/bin" timeout 600 "$@"; }
ln -s "$(command -v timeout)" "$work/venv/bin/"
bare eddytrace run configs/forced-64.toml --out "$work/alone"
bare mpiexec -n 2 eddytrace run configs/forced-64.toml --out "$work/two"
bare eddytrace analyze "$work/two" --from 10
bare eddytrace report "$work/two"
cmp "$work/alone/stats.csv" "$work/two/stats.csv"
grep -q '"ranks": 2' "$work/two/timing.json"
