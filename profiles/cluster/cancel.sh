#!/usr/bin/env bash
# Usage: cancel.sh JOB...
set -euo pipefail
source "$(dirname "$0")/scheduler.sh"
find_scheduler

# Without an id, or with the id 0, bkill chooses jobs by itself.
(($#)) || exit 0
for job; do
    [[ $job =~ ^[1-9] ]] || fail "$job is no job's id"
done

case $scheduler in
pbs | torque)
    find_server
    ids=()
    for job; do
        [[ $job == *@* ]] || job+=$server
        ids+=("$job")
    done
    qdel "${ids[@]}"
    ;;
sge) qdel "$@" ;;
lsf) bkill "$@" ;;
slurm)
    # A user's defaults would spare jobs, or ask about each.
    unset "${!SCANCEL_@}"
    scancel "$@"
    ;;
esac
