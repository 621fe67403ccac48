#!/bin/bash
# Starts a real one-node Slurm in namespaces of its own, submits a job script from the working
# directory, waits until the queue is empty, and prints the final state of every job.
#
#     tests/slurm.sh [SBATCH_OPTION…] SCRIPT
#
# AFTERWARDS is a command to run before Slurm ends.
# It exits with 77 if Slurm is not installed or namespaces cannot be made.
set -euo pipefail
PATH=$PATH:/usr/sbin

if [ -z "${SLURM_CONF:-}" ] || [ $$ -ne 1 ]; then
    if ! type munged slurmctld slurmd sbatch ip >/dev/null 2>&1 || ! unshare --net --mount --uts --pid --fork true 2>/dev/null; then
        exit 77
    fi
    SLURM_CONF=/run/slurm.conf exec unshare --net --mount --uts --pid --fork --kill-child --mount-proc "$0" "$@"
fi

hostname node
mount -t tmpfs -o mode=755 none /run
# Clusters that run at once have the same host name and job ids, and so the same names for their files.
mount -t tmpfs none /dev/shm
ip link set lo up
# Slurm resolves no name unless some address is not loopback.
ip link add switch type bridge
ip address add 10.77.0.1/24 dev switch
ip link set switch up
printf '127.0.0.1 localhost\n10.77.0.1 node\n' >/run/hosts
mount --bind /run/hosts /etc/hosts
mkdir /run/munge /run/state /run/spool /run/tmp
(umask 077 && head -c 128 /dev/urandom >/run/munge/key)
munged --force --key-file /run/munge/key --log-file /run/munge/log --seed-file /run/munge/seed

cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=node
SlurmUser=root
StateSaveLocation=/run/state
SlurmdSpoolDir=/run/spool
TmpFS=/run/tmp
SlurmctldLogFile=$PWD/slurmctld.log
SlurmdLogFile=$PWD/slurmd.log
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=node CPUs=2 RealMemory=2000 Features=fast,new
PartitionName=short Nodes=node Default=YES State=UP
CONF
slurmctld
slurmd
until [ "$(sinfo --noheader --format=%T 2>/dev/null)" = idle ]; do sleep 0.2; done
sbatch "$@" >&2
while [ -n "$(squeue --noheader)" ]; do sleep 0.2; done
bash -c "${AFTERWARDS:-}"
squeue --noheader --states=all --sort=i --format=%T
