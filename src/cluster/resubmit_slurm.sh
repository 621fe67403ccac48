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
