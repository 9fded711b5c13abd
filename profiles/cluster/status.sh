#!/usr/bin/env bash
# Usage: status.sh JOB. Prints running, or success once the job has left the queue.
#
# Few sites keep exit codes where every user can read them. Snakemake looks for the job's output
# next, and retries the job if that is missing.
set -euo pipefail
source "$(dirname "$0")/scheduler.sh"

queued() {
    case $scheduler in
    pbs) qselect -u "$(id -un)" -s EHQRSTW | cut -d. -f1 ;;
    sge) qstat -u "$(id -un)" | awk '{print $1}' ;;
    lsf) bjobs -noheader -o jobid ;;
    slurm) squeue -h -u "$(id -un)" -o %i ;;
    esac
}

# A scheduler that does not answer has not lost the job.
if jobs=$(queued 2>/dev/null) && ! grep -qxF -- "${1%%.*}" <<<"$jobs"; then
    echo success
else
    echo running
fi
