#!/bin/bash
# Runs in the guest of scripts/guest.sh: every rank is an NFS 4.2 client with a cache of its own.
set -euo pipefail
eddytrace=/tmp/eddytrace
cp eddytrace "$eddytrace"

mkdir -p /tmp/export /tmp/client-{0,1,2,3} /var/lib/nfs/{v4recovery,rpc_pipefs}
touch /var/lib/nfs/{etab,rmtab}
mount -t tmpfs none /tmp/export
mount -t nfsd none /proc/fs/nfsd
exportfs -i -o rw,fsid=0,no_root_squash,no_subtree_check,insecure 127.0.0.1:/tmp/export
rpc.mountd --no-nfs-version 3 2>/dev/null
rpc.nfsd --no-nfs-version 3 --grace-time 10 --lease-time 10 4
mount_clients() {
    for client in 0 1 2 3; do
        umount "/tmp/client-$client" 2>/dev/null || true
        mount -t nfs4 -o "vers=4.2,nosharecache,$1" 127.0.0.1:/ "/tmp/client-$client"
    done
}
mount_clients local_lock=none

cat >/tmp/case.toml <<CASE
grid.n = 20
flow.viscosity = 0.05
initial.kind = "random"
time.steps = 10
parallel = { threads = 1, pin = "none" }
output = { stats_every = 5, particles_every = 1, field_every = 1, checkpoint_every = 1 }
particles = [{ count = 301 }, { count = 50001, kind = "brownian", diffusivity = 1 }]
CASE
# shellcheck disable=SC2016 # Each rank expands its own number.
on_clients() {
    mpirun --oversubscribe --bind-to none --mca pml ob1 --mca btl self,vader --mca mpi_yield_when_idle 1 -n 4 \
        sh -c 'cd "/tmp/client-$OMPI_COMM_WORLD_RANK" && exec "$@"' sh "$eddytrace" "$@"
}
settings=(--set output.checkpoints_kept=99 --set output.writers=4)
"$eddytrace" run /tmp/case.toml --out /tmp/export/local "${settings[@]}" 2>/dev/null
on_clients run /tmp/case.toml --out shared "${settings[@]}" --set parallel.ranks_per_node=2 --set time.steps=6 2>/dev/null
on_clients run /tmp/case.toml --out shared "${settings[@]}" --set parallel.ranks_per_node=1 --resume 2>/dev/null
cd /tmp/export
for file in local/fields/*.h5 local/particles.h5; do
    # h5diff ends well even if two shapes differ. Dimensions without coordinates are empty.
    h5diff --compare "$file" "shared/${file#local/}" >/tmp/differences
    if grep "Not comparable" /tmp/differences | grep -v "empty dataset"; then exit 1; fi
done
cmp local/stats.csv shared/stats.csv
echo "11 fields and all trajectories equal those of a local run"
for checkpoint in shared/checkpoints/*.h5; do
    # Starting from a checkpoint verifies its checksum.
    "$eddytrace" run /tmp/case.toml --out /tmp/check --overwrite --set time.steps=0 --set 'particles=[]' \
        --set initial.kind=file --set "initial.path=$checkpoint" 2>/dev/null
done
echo "11 checkpoints have the right checksum"

# With local_lock, as with Lustre's localflock, no lock reaches the other client.
# shellcheck disable=SC2016 # The inner shell expands these.
as_host() { unshare --uts sh -c 'hostname "$0" && exec "$@"' "$@"; }
for locks in none all; do
    mount_clients "local_lock=$locks"
    run=("$eddytrace" run /tmp/case.toml --set time.steps=99999999 --set output.stats_every=100 --set 'particles=[]' --set output.field_every=0
        --set output.checkpoint_every=0)
    "${run[@]}" --out "/tmp/client-0/$locks" 2>/dev/null &
    first=$!
    until [ -e "/tmp/export/$locks/stats.csv" ]; do
        kill -0 "$first"
        sleep 1
    done
    status=0
    as_host 127.0.0.1 "${run[@]}" --out "/tmp/client-1/$locks" --overwrite --set time.steps=1 2>/tmp/second.log || status=$?
    kill -KILL "$first"
    wait "$first" 2>/dev/null || true
    [ "$status" = 2 ]
    grep -q "another run is writing" /tmp/second.log
    as_host 127.0.0.1 "${run[@]}" --out "/tmp/client-1/$locks" --overwrite --set time.steps=1 2>/dev/null
    echo "with local_lock=$locks, a second host is kept out until the first run is dead"
done
