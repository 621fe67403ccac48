# make run        install what is missing, build, simulate forced turbulence and write a report
# make test       all tests
# make lint       the formatters and linters
# make bench      the speed figures of docs/performance.md; EARLIER=BINARY adds another build
# make validate   the physics of docs/validation.md; REFERENCE=FILE adds Taylor-Green
# make test-nfs   the files on real NFS clients, in an emulated machine
# make test-numa  the placement of pages, on a kernel with four NUMA domains in that machine
# make test-mpis  Open MPI 5, MPICH 5 and Intel MPI, from PyPI
# make test-arm   a cross-build for Arm, under emulation
# make wheel      a wheel for pip, in target/wheels; test-wheel tries it without the system's libraries
#
# MPI=mpich uses Debian's MPICH. For any other MPI, set MPICC and MPIRUN.

MPI ?= default
ifeq ($(MPI),mpich)
export MPICC := mpicc.mpich
export MPIRUN := mpirun.mpich
export CARGO_TARGET_DIR := target/mpich
endif
export PATH := $(PATH):$(HOME)/.cargo/bin

EDDYTRACE := $(or $(CARGO_TARGET_DIR),target)/release/eddytrace
PYTHON := target/venv/bin/python
OUT ?= runs/forced-64

.PHONY: run dependencies build test bench validate lint test-nfs test-numa test-mpis test-arm wheel test-wheel

# The default folder is this target's own, and is replaced; one that you name is not.
run: build
	$(EDDYTRACE) run configs/forced-64.toml --out '$(OUT)' $(if $(filter file,$(origin OUT)),--overwrite)
	$(EDDYTRACE) analyze '$(OUT)' --from 10
	$(EDDYTRACE) report '$(OUT)'

dependencies:
	@scripts/install.sh build $(filter mpich,$(MPI))

build: dependencies
	cargo build --release --locked

test: dependencies
	cargo test --release --locked
	cargo run --release --locked --example fastest_particle
	@if scripts/python.sh readers; then EDDYTRACE=$(EDDYTRACE) $(PYTHON) -m pytest -q tests/readers; \
	else echo "SKIPPED tests/readers: h5py and VTK could not be installed"; fi

test-nfs test-numa: test-%: build
	@scripts/install.sh guest
	rm -rf target/rig-$* && mkdir -p target/rig-$* && cp $(EDDYTRACE) tests/rigs/$*.sh target/rig-$*
	scripts/guest.sh target/rig-$* $*.sh

test-mpis: dependencies
	tests/rigs/mpis.sh

test-arm: build
	@scripts/install.sh arm
	tests/rigs/arm.sh

wheel:
	scripts/wheel.sh

test-wheel: wheel build
	tests/rigs/wheel.sh

bench: build
	@scripts/install.sh bench
	@scripts/python.sh peer
	$(PYTHON) bench/solution.py $(EDDYTRACE)
	$(PYTHON) bench/speed.py $(EDDYTRACE)
	$(PYTHON) bench/features.py $(EDDYTRACE) $(if $(EARLIER),--earlier '$(EARLIER)')
	$(PYTHON) bench/exchange.py $(EDDYTRACE)
	$(PYTHON) bench/reading.py $(EDDYTRACE)

validate: build
	@scripts/python.sh validation
	$(PYTHON) validation/validate.py $(EDDYTRACE) $(if $(REFERENCE),--reference '$(REFERENCE)')

lint:
	.ci/run lint
