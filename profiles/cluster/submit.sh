#!/usr/bin/env bash
# Usage: submit.sh MINUTES MEGABYTES SCRIPT. Prints the job's id.
set -euo pipefail
source "$(dirname "$0")/scheduler.sh"

minutes=$1 megabytes=$2 script=$3
account=${MESOKIN_ACCOUNT:-} queue=${MESOKIN_PARTITION:-}
clock=$(printf '%02d:%02d:00' $((minutes / 60)) $((minutes % 60)))
read -ra extra <<<"${MESOKIN_SUBMIT_FLAGS:-}"
logs=$PWD/.snakemake/cluster
mkdir -p "$logs"

case $scheduler in
pbs)
    qsub -V -N mesokin -j oe -o "$logs/" -l "select=1:ncpus=1:mem=${megabytes}mb" \
        -l "walltime=$clock" ${account:+-A "$account"} ${queue:+-q "$queue"} "${extra[@]}" "$script"
    ;;
sge)
    qsub -terse -V -cwd -S /bin/bash -N mesokin -j y -o "$logs/" \
        -l "h_rt=$clock,mem_free=${megabytes}M" \
        ${account:+-A "$account"} ${queue:+-q "$queue"} "${extra[@]}" "$script"
    ;;
lsf)
    bsub -J mesokin -n 1 -o "$logs/%J.log" -W "$minutes" -R "rusage[mem=${megabytes}MB]" \
        ${account:+-P "$account"} ${queue:+-q "$queue"} "${extra[@]}" <"$script" |
        sed -n 's/^Job <\([0-9]*\)>.*/\1/p'
    ;;
slurm)
    sbatch --parsable -J mesokin -c 1 -o "$logs/%j.log" -t "$minutes" --mem "$megabytes" \
        ${account:+-A "$account"} ${queue:+-p "$queue"} "${extra[@]}" "$script" | cut -d';' -f1
    ;;
esac
