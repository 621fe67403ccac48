#!/bin/bash
# Builds target/wheels/eddytrace-….whl: the binary with HDF5 built in and hwloc beside it. Its MPI is PyPI's
# mpich, which pip puts into the lib folder next to the binary's.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/install.sh build
scripts/python.sh wheel
mpi=$(scripts/pypi-mpi.sh mpich)

libraries=target/wheel-data/data/lib/eddytrace
rm -rf target/wheel-data target/wheels
mkdir -p "$libraries"
hwloc=$(pkg-config --variable=libdir hwloc)/libhwloc.so.15
for library in "$hwloc" $(ldd "$hwloc" | awk '$3 ~ /^\// && $1 !~ /^lib(c|m|dl|rt|pthread)\.so/ { print $3 }'); do
    cp --dereference "$library" "$libraries/"
    # Their licences ask to go along.
    if package=$(dpkg --search "$(basename "$(realpath "$library")")" 2>/dev/null); then
        cp "/usr/share/doc/${package%%:*}/copyright" "$libraries/$(basename "$library").copyright"
    fi
done

# shellcheck disable=SC2016 # The loader expands $ORIGIN.
CMAKE=$PWD/target/venv/bin/cmake MPICC=$mpi/bin/mpicc EDDYTRACE_RPATH='$ORIGIN/../lib/eddytrace:$ORIGIN/../lib' target/venv/bin/maturin build \
    --release --locked --target-dir target/wheel-build --out target/wheels
