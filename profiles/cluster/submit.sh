#!/usr/bin/env bash
# Usage: submit.sh MINUTES MEGABYTES SCRIPT. Prints the job's id.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
source "$here/scheduler.sh"
find_scheduler

minutes=$1 megabytes=$2 script=$3
account=${MESOKIN_ACCOUNT:-} queue=${MESOKIN_PARTITION:-}
clock() { printf '%02d:%02d:%02d' $(($1 / 3600)) $(($1 / 60 % 60)) $(($1 % 60)); }
limit=$(clock $((minutes * 60)))
# Seconds from the warning signal to the limit.
warning=$((minutes < 4 ? minutes * 15 : 60))

# The job writes its exit status here. NFS can hide a new file for a minute, but shows what was
# written to a known one as soon as it is opened.
mkdir -p "$notes"
ticket=$(mktemp "$notes/job-XXXXXXXX")
log=$ticket.log

case $scheduler in
pbs)
    words=(qsub -V -S /bin/bash -j oe -o "$log"
        -l "select=1:ncpus=1:mem=${megabytes}mb" -l "walltime=$limit"
        ${account:+-A "$account"} ${queue:+-q "$queue"})
    ;;
torque)
    words=(qsub -V -S /bin/bash -j oe -o "$log"
        -l "nodes=1:ppn=1,mem=${megabytes}mb,walltime=$limit"
        ${account:+-A "$account"} ${queue:+-q "$queue"})
    ;;
sge)
    # SIGUSR1 comes at s_rt, and with -notify SIGUSR2 comes before qdel kills.
    words=(qsub -terse -V -cwd -S /bin/bash -j y -o "$log" -notify
        -l "h_rt=$limit,s_rt=$(clock $((minutes * 60 - warning))),mem_free=${megabytes}M"
        ${account:+-A "$account"} ${queue:+-q "$queue"})
    ;;
lsf)
    words=(bsub -n 1 -o "$log" -W "$minutes" -R "rusage[mem=${megabytes}MB]"
        ${account:+-P "$account"} ${queue:+-q "$queue"})
    # It counts the warning in whole minutes.
    ((warning < 60)) || words+=(-wa USR2 -wt 1)
    ;;
slurm)
    words=(sbatch --parsable -c 1 -o "$log" -t "$minutes" --mem "$megabytes"
        --export ALL --signal "B:USR1@$warning" ${account:+-A "$account"} ${queue:+-p "$queue"})
    ;;
esac
read -ra extra <<<"${MESOKIN_SUBMIT_FLAGS:-}"
words+=(${extra[@]+"${extra[@]}"})
# An output folder's jobs are found by their name, so it comes last and overrides any other.
[[ ${words[0]} == qsub ]] && name_flag=-N || name_flag=-J
words+=("$name_flag" "${MESOKIN_JOB_NAME:-mesokin}")

# These two send no warning, so the job keeps the time itself.
alarm=
[[ ! $scheduler =~ ^(pbs|torque)$ ]] || alarm=$((minutes * 60 - warning))

batch_script() {
    echo '#!/bin/bash'
    # A user's own --jobscript may hold directives.
    grep -E '^#(PBS|BSUB|SBATCH|\$)' "$script" || true
    printf 'exec /bin/bash %q %q %q %s\n' "$here/job.sh" "$PWD/$ticket" "$script" "$alarm"
}

# Sites print notices around the id.
id_in_reply() {
    sed -nE -e 's/^Job <([0-9]+)>.*/\1/p' -e 's/^([0-9]+(\.[^ ;]+)?)(;.*)?$/\1/p' | tail -n 1
}

reply=$("${words[@]}" <<<"$(batch_script)" 2>"$ticket.errors") || true
job=$(id_in_reply <<<"$reply")
errors=$(<"$ticket.errors")
rm "$ticket.errors"
if [[ -z $job ]]; then
    # If the job was queued all the same, it finds no ticket and leaves the work to the retry.
    rm "$ticket"
    said=$(tr -s '\n ' ' ' <<<"$errors $reply")
    fail "${words[0]} refused a job (${said% }): check --account, --partition and MESOKIN_SUBMIT_FLAGS"
fi
[[ -z $errors ]] || echo "$errors" >&2
echo "$(date +%s) $ticket" >"$notes/$job.job"
echo "$job"
