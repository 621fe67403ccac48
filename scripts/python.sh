#!/bin/bash
# Puts groups of Python packages into target/venv. They check the product, which itself needs none.
#
#     scripts/python.sh readers|peer|validation|wheel|lint …
set -euo pipefail
cd "$(dirname "$0")/.."

declare -A groups=(
    [readers]="pytest numpy h5py vtk xarray netCDF4 h5netcdf matplotlib"
    [peer]="fluidsim fluidfft pyfftw mkl"
    [validation]="numpy h5py matplotlib"
    [wheel]="maturin cmake"
    [lint]="ruff~=0.17.8 mypy~=2.5.0"
)
if [ ! -x target/venv/bin/pip ]; then
    scripts/install.sh python
    python3 -m venv target/venv
fi
for group in "$@"; do
    if [ ! -e "target/venv/has-$group" ]; then
        read -ra names <<<"${groups[$group]}"
        echo "Installing into target/venv: ${names[*]}" >&2
        target/venv/bin/pip install --quiet "${names[@]}"
        touch "target/venv/has-$group"
    fi
done
