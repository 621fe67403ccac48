#!/bin/bash
# Builds against other MPI libraries, while the system's own is installed too, and runs the layout, restart and
# signal tests under each.
#
#     tests/rigs/mpis.sh [openmpi|mpich|intel …]
set -euo pipefail
cd "$(dirname "$0")/../.."
[ $# -gt 0 ] || set -- openmpi mpich intel
suite=$(cargo test --release --locked --test suite --no-run --message-format json-render-diagnostics |
    sed -n 's/.*"executable":"\([^"]*suite-[^"]*\)".*/\1/p')
# The suite runs without cargo, which would set this.
export HDF5_USE_FILE_LOCKING=FALSE
for name in "$@"; do
    prefix=$(scripts/pypi-mpi.sh "$name")
    export I_MPI_ROOT=$prefix
    # The mpi crate does not notice that MPICC has changed.
    cargo clean --quiet --release --target-dir target/other-mpi --package mpi-sys
    # These tests need no speed, and full optimisation would take most of the time.
    MPICC=$prefix/bin/mpicc cargo build --release --locked --target-dir target/other-mpi \
        --config profile.release.package.eddytrace.opt-level=1 --config profile.release.package.eddytrace.incremental=true
    binary=$PWD/target/other-mpi/release/eddytrace
    env -u LD_LIBRARY_PATH ldd "$binary" | grep "libmpi\.so.* $prefix/"
    # Open MPI 5's launcher takes the loopback interface only where there is no other.
    EDDYTRACE=$binary MPICC=$prefix/bin/mpicc MPIRUN=$prefix/bin/mpiexec \
        unshare --map-root-user --net sh -c 'ip link set lo up && exec "$@"' sh "$suite" \
        layouts:: restart:: request_to_stop signals_sent kills_at one_rank_dies --skip two_real_hosts
done
