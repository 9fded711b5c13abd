# Sets $scheduler. Slurm and LSF sites often install a qsub too, so they are tried first.
has() { command -v "$1" >/dev/null; }

if [[ -n ${MESOKIN_SCHEDULER:-} ]]; then
    scheduler=$MESOKIN_SCHEDULER
elif has sbatch; then
    scheduler=slurm
elif has bsub; then
    scheduler=lsf
elif [[ -n ${SGE_ROOT:-} ]]; then
    scheduler=sge
elif has qsub; then
    scheduler=pbs
fi

if [[ ! ${scheduler:-} =~ ^(pbs|sge|lsf|slurm)$ ]]; then
    echo "error: no scheduler found: set MESOKIN_SCHEDULER to pbs, sge, lsf or slurm" >&2
    exit 1
fi
