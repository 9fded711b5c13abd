#!/usr/bin/env bash
# Usage: queue.sh [USER [NAME]]. Prints a line "JOB live" or "JOB stuck" for each unfinished job.
# A stuck job will never start. Fails if the scheduler does not answer.
set -euo pipefail
source "$(dirname "$0")/scheduler.sh"
find_scheduler
user=${1:-$(id -un)} name=${2:-}

# qselect asks one server. No queue is named, since a routing queue passes its jobs on.
find_server
select_jobs() { qselect -u "$user" ${name:+-N "$name"} ${server:+-q "$server"} "$@"; }

case $scheduler in
pbs)
    select_jobs | awk 'NF {print $1, "live"}'
    ;;
torque)
    # It keeps finished jobs, in state C, and refuses to select suspended ones by their state.
    finished=$(select_jobs -s C)
    select_jobs | finished=$finished awk '
        BEGIN {split(ENVIRON["finished"], jobs); for (i in jobs) is_finished[jobs[i]] = 1}
        NF && !is_finished[$1] {print $1, "live"}'
    ;;
sge)
    # The plain listing cuts names to 10 characters.
    qstat -u "$user" -s prs -xml | awk -F '[<>]' -v name="$name" '
        $2 == "JB_job_number" {job = $3}
        $2 == "JB_name" {is_ours = name == "" || $3 == name}
        $2 == "state" && is_ours {print job, ($3 ~ /E/ ? "stuck" : "live")}
        $2 == "/job_info" {is_whole = 1}
        END {exit !is_whole}'
    ;;
lsf)
    # With nothing to list, some versions fail.
    if ! listing=$(bjobs -u "$user" -noheader -o 'jobid stat job_name:20' 2>&1); then
        [[ $listing =~ No\ (unfinished\ )?job\ found ]] || fail "$listing"
    fi
    awk -v name="$name" '
        $1 !~ /^[0-9]+$/ || $2 ~ /^(DONE|EXIT)$/ {next}
        name == "" || (NF == 3 && $3 == name) {print $1, "live"}' <<<"$listing"
    ;;
slurm)
    # A user's defaults would hide jobs. The Slurm executor adds an ending to the name.
    unset "${!SQUEUE_@}"
    squeue --all --noheader --user "$user" --format '%F %j' | awk -v name="$name" '
        {is_ours = NF == 2 && ($2 == name || index($2, name "_") == 1)}
        NF && (name == "" || is_ours) && !seen[$1]++ {print $1, "live"}'
    ;;
esac
