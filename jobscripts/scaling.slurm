#!/bin/bash
#SBATCH --job-name=eddytrace
#SBATCH --nodes=16
#SBATCH --ntasks-per-node=8
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=01:00:00

cd "${SLURM_SUBMIT_DIR:-.}" || exit 1

# Twenty steps without output on each node count. Status 2 is a count that the case does not fit.
timed=(--set time.steps=20 --set output.stats_every=0 --set output.particles_every=0
    --set output.eulerian_every=0 --set output.field_every=0 --set output.checkpoint_every=0)
runs=()

srun --mpi=pmix --nodes=1 --ntasks=8 --ntasks-per-node=8 --cpu-bind=none --kill-on-bad-exit=1 \
    eddytrace run configs/production-2048.toml --set particles.0.release_time=0 --out runs/scaling/nodes-1 "${timed[@]}"
case $? in 0) runs+=(runs/scaling/nodes-1) ;; 2) ;; *) exit 1 ;; esac

srun --mpi=pmix --nodes=2 --ntasks=16 --ntasks-per-node=8 --cpu-bind=none --kill-on-bad-exit=1 \
    eddytrace run configs/production-2048.toml --set particles.0.release_time=0 --out runs/scaling/nodes-2 "${timed[@]}"
case $? in 0) runs+=(runs/scaling/nodes-2) ;; 2) ;; *) exit 1 ;; esac

srun --mpi=pmix --nodes=4 --ntasks=32 --ntasks-per-node=8 --cpu-bind=none --kill-on-bad-exit=1 \
    eddytrace run configs/production-2048.toml --set particles.0.release_time=0 --out runs/scaling/nodes-4 "${timed[@]}"
case $? in 0) runs+=(runs/scaling/nodes-4) ;; 2) ;; *) exit 1 ;; esac

srun --mpi=pmix --nodes=8 --ntasks=64 --ntasks-per-node=8 --cpu-bind=none --kill-on-bad-exit=1 \
    eddytrace run configs/production-2048.toml --set particles.0.release_time=0 --out runs/scaling/nodes-8 "${timed[@]}"
case $? in 0) runs+=(runs/scaling/nodes-8) ;; 2) ;; *) exit 1 ;; esac

srun --mpi=pmix --nodes=16 --ntasks=128 --ntasks-per-node=8 --cpu-bind=none --kill-on-bad-exit=1 \
    eddytrace run configs/production-2048.toml --set particles.0.release_time=0 --out runs/scaling/nodes-16 "${timed[@]}"
case $? in 0) runs+=(runs/scaling/nodes-16) ;; 2) ;; *) exit 1 ;; esac

eddytrace report "${runs[@]}" --out runs/scaling/report.html
