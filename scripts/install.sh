#!/bin/bash
# Installs the missing system packages of some groups on Debian or Ubuntu, and elsewhere names them.
# Whatever is there already, such as a cluster's modules, is left alone.
#
#     scripts/install.sh build|mpich|python|bench|guest|arm|lint|ci …
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

packages=()
needs=()

# need DESCRIPTION 'PACKAGES' CHECK…
need() {
    local description=$1 names
    read -ra names <<<"$2"
    shift 2
    if ! "$@" >/dev/null 2>&1; then
        needs+=("$description")
        packages+=("${names[@]}")
    fi
}
has_mpi() { [ -n "${MPICC:-}${CRAY_MPICH_DIR:-}${MPI_PKG_CONFIG:-}" ] || { type mpirun && echo '#include <mpi.h>' | mpicc -E -x c -; }; }
has_hdf5() { [ -n "${HDF5_DIR:-}" ] || pkg-config --exists hdf5; }
has_libclang() { [ -n "${LIBCLANG_PATH:-}" ] || compgen -G '/usr/lib/llvm-*/lib/libclang.so' || compgen -G '/usr/lib*/libclang.so*'; }
has_library() { ldconfig -p | grep "$1"; }

for group in "$@"; do
    case $group in
    build)
        need "a C compiler" build-essential type cc
        need pkg-config pkg-config type pkg-config
        need "MPI, with mpicc and mpirun" "libopenmpi-dev openmpi-bin" has_mpi
        need "hwloc 2, with headers" libhwloc-dev pkg-config --atleast-version=2 hwloc
        need "HDF5 1.10 or later, with headers" libhdf5-dev has_hdf5
        need libclang libclang-dev has_libclang
        ;;
    mpich) need MPICH "libmpich-dev mpich" type mpicc.mpich mpirun.mpich ;;
    python) need "Python 3 with venv" python3-venv python3 -c 'import ensurepip' ;;
    bench)
        need "FFTW 3" libfftw3-double3 has_library libfftw3.so.3
        need iproute2 iproute2 type ip
        ;;
    guest)
        need "QEMU for x86" qemu-system-x86 type qemu-system-x86_64
        need "a static BusyBox and cpio" "busybox-static cpio" type busybox cpio
        need "the NFS tools" "nfs-kernel-server nfs-common" type rpc.nfsd mount.nfs4
        need "the HDF5 tools" hdf5-tools type h5diff
        ;;
    arm)
        need "a C compiler for Arm" gcc-aarch64-linux-gnu type aarch64-linux-gnu-gcc
        need "QEMU's user mode" qemu-user type qemu-aarch64
        need "the HDF5 tools" hdf5-tools type h5diff
        ;;
    lint) need ShellCheck shellcheck type shellcheck ;;
    ci)
        need Slurm "slurmctld slurmd slurm-client munge" type slurmctld slurmd sbatch munged
        need Chromium chromium type chromium
        need iproute2 iproute2 type ip
        ;;
    *) echo "install.sh: unknown group $group" >&2 && exit 2 ;;
    esac
done

if [ ${#packages[@]} -gt 0 ]; then
    printf 'Missing: %s\n' "${needs[@]}" >&2
    if ! type apt-get >/dev/null 2>&1; then
        echo "Install these with your package manager, or load their modules; docs/cluster.md has details." >&2
        exit 1
    fi
    as_root=(env DEBIAN_FRONTEND=noninteractive)
    if [ "$(id -u)" -ne 0 ]; then
        if ! type sudo >/dev/null 2>&1; then
            echo "Ask an administrator to run: apt-get install ${packages[*]}" >&2
            exit 1
        fi
        as_root=(sudo "${as_root[@]}")
    fi
    echo "Installing with apt-get: ${packages[*]}" >&2
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" apt-get install -y -qq --no-install-recommends "${packages[@]}" >/dev/null
fi

wanted=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$(dirname "$0")/../Cargo.toml")
found=$(cargo --version 2>/dev/null | cut -d ' ' -f 2) || found=0
if ! printf '%s\n' "$wanted" "$found" | sort --version-sort --check=quiet; then
    echo "Missing: Rust $wanted or later. Install it with rustup (https://rustup.rs), or run \`rustup update\`." >&2
    exit 1
fi
