#!/bin/bash
# Cross-builds for 64-bit Arm on Debian, and runs the unit tests and a whole case under qemu-user. The run must
# agree with this machine's. Debian's packages for it are unpacked under target, not installed.
set -euo pipefail
cd "$(dirname "$0")/../.."
target=aarch64-unknown-linux-gnu work=$PWD/target/rig-arm
root=$work/root libraries=$work/root/usr/lib/aarch64-linux-gnu

# unpack ARCHITECTURE STATUS_FILE PACKAGE…: those, and whatever they need that the status file lacks.
unpack() {
    local state=$work/apt-$1
    mkdir -p "$state"/{lists,archives}/partial
    local apt=(apt-get -qq -o "APT::Architecture=$1" -o "APT::Architectures=$1" -o "Dir::State::Lists=$state/lists"
        -o "Dir::State::Status=$2" -o "Dir::Cache=$state" -o Dir::Cache::Archives=archives -o Debug::NoLocking=1)
    "${apt[@]}" update
    "${apt[@]}" install --yes --download-only --no-install-recommends "${@:3}"
    find "$state" -name '*.deb' -exec dpkg-deb --extract {} "$root" \;
}
if [ ! -e "$work/complete" ]; then
    mkdir -p "$root"
    unpack arm64 /dev/null libmpich-dev libhwloc-dev libhdf5-dev libstd-rust-web-dev
    unpack "$(dpkg --print-architecture)" /var/lib/dpkg/status rustc-web
    find "$root" -type l -lname '/*' -exec sh -c 'ln -sfn "$0$(readlink "$1")" "$1"' "$root" {} \;
    touch "$work/complete"
fi

cat >"$work/rustc" <<WRAPPER
#!/bin/sh
LD_LIBRARY_PATH=$root/usr/lib/$(gcc -dumpmachine) exec "$root/usr/bin/rustc" --sysroot "$root/usr" "\$@"
WRAPPER
cat >"$work/cc" <<WRAPPER
#!/bin/sh
set -- "\$@" "-I$root/usr/include/aarch64-linux-gnu/mpich"
[ "\$1" != -show ] || exec echo cc "\$@" "-L$libraries" -lmpich
exec aarch64-linux-gnu-gcc --sysroot="$root" "\$@" "-L$libraries/hdf5/serial" -Wl,--allow-shlib-undefined
WRAPPER
chmod +x "$work/rustc" "$work/cc"
export RUSTC=$work/rustc MPICC=$work/cc CARGO_TARGET_DIR=$work/build UCX_TLS=self
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=$work/cc CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L $root"
export PKG_CONFIG_SYSROOT_DIR=$root PKG_CONFIG_LIBDIR=$libraries/pkgconfig BINDGEN_EXTRA_CLANG_ARGS=--sysroot=$root
cargo test --release --locked --target $target --lib -- spectral:: spline:: nonlinear_term burgers
cargo build --release --locked --target $target

settings=(run configs/particle-kinds.toml --overwrite --set grid.n=32 --set flow.viscosity=0.03 --set time.steps=20)
settings+=(--set time.dt=0.02 --set time.scheme=rk4 --set tracking.scheme=adams)
for index in $(seq 0 $(($(grep -c '^..particles' configs/particle-kinds.toml) - 1))); do
    settings+=(--set "particles.$index.release_time=0")
done
qemu-aarch64 -L "$root" "$CARGO_TARGET_DIR/$target/release/eddytrace" "${settings[@]}" --out "$work/arm"
target/release/eddytrace "${settings[@]}" --out "$work/here" 2>/dev/null
grep -q '"simd": "neon"' "$work/arm/timing.json"
for file in particles.h5 spectra.h5; do
    # h5diff ends well even if two shapes differ. Dimensions without coordinates are empty.
    h5diff --compare --delta=1e-11 "$work/arm/$file" "$work/here/$file" >"$work/differences"
    if grep "Not comparable" "$work/differences" | grep -v "empty dataset"; then exit 1; fi
done
echo "NEON agrees with this machine to 1e-11"
