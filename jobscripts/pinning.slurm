#!/bin/bash
#SBATCH --job-name=eddytrace
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=8
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=01:00:00

cd "${SLURM_SUBMIT_DIR:-.}" || exit 1

# bench finds the allocation, and launches each split into ranks and threads itself.
eddytrace bench configs/production-512.toml --sweep pinning --out runs/pinning --launcher 'srun --mpi=pmix' || exit 1
eddytrace report runs/pinning
