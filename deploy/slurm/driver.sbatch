#!/usr/bin/env bash
# The driver as a job of its own, which requeues itself until the ensemble is done:
#
#     sbatch driver.sbatch SPEC STORE CLUSTER_FILE
#
# Submit it with ecosweep on your PATH, from a folder that every node can read.
#SBATCH --job-name=ecosweep-driver
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120

ecosweep run "${1:?SPEC}" --store "${2:?STORE}" --cluster "${3:?CLUSTER_FILE}" &
driver=$!

# Slurm sends USR1 two minutes before the wall time. On TERM the driver commits and cancels its jobs.
out_of_time=false
trap 'out_of_time=true; kill -TERM "$driver"' USR1
wait "$driver"
status=$?
if $out_of_time; then
    wait "$driver"
    status=$?
    if [ "$status" -ne 0 ]; then
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit "$status"
