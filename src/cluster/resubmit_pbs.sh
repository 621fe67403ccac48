resubmit() {
    # The queue and the account may have been given to qsub itself.
    qsub ${PBS_O_QUEUE:+-q "$PBS_O_QUEUE"} ${PBS_ACCOUNT:+-A "$PBS_ACCOUNT"} "$script"
}
