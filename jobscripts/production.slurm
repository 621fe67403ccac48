#!/bin/bash
#SBATCH --job-name=eddytrace
#SBATCH --nodes=16
#SBATCH --ntasks-per-node=8
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=12:00:00
#SBATCH --signal=USR1@300

script=$(realpath -- "$0")
cd "${SLURM_SUBMIT_DIR:-.}" || exit 1

ending=$(mktemp -- "$PWD/.eddytrace-status.XXXXXX") || exit 1
trap 'rm -f -- "$ending"' EXIT

resubmit() {
    # Slurm requeues a pre-empted job even if it ends in its grace time, which would make two chains.
    if ! scontrol update JobId="$SLURM_JOB_ID" Requeue=0 && scontrol show job "$SLURM_JOB_ID" | grep -q Requeue=1; then
        scontrol requeue "$SLURM_JOB_ID"
        return
    fi
    # What was given to sbatch itself, or changed since, is not in this script.
    local kept=() option value
    for option in account:%a qos:%q constraint:%f partition:%P reservation:%v exclude:%x licenses:%W job-name:%j \
        comment:%k time:%l; do
        value=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format="${option#*:}")
        case $value in "" | "(null)") ;; *) kept+=("--${option%:*}=$value") ;; esac
    done
    sbatch "${kept[@]}" "$script"
}

# One rank for each NUMA domain. The ranks start unbound, and pin their threads within their domains.
srun --mpi=pmix --nodes=16 --ntasks=128 --ntasks-per-node=8 --cpu-bind=none --kill-on-bad-exit=1 \
    eddytrace run configs/production-2048.toml --out runs/production-2048 --resume --status-file "$ending" --set time.wall_limit=11:50:00
status=$?

# Status 75 is an early stop with a checkpoint. A failure ends the chain of jobs.
if [ "$status" -ne 0 ] && [ "$status" -ne 75 ]; then
    exit "$status"
fi
# Launchers may give 0 for a run that stopped early or never started, so the run's own word decides.
case $(cat -- "$ending") in
finished) ;;
wall-limit | signal) resubmit ;;
stop-file) echo "Stopped by a STOP file; submit this script again to continue." ;;
*) echo "error: the launcher gave status $status, but eddytrace did not run to an end" >&2 && exit 1 ;;
esac
