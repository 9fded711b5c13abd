# What the other scripts share. This is sourced.

# Relative, since schedulers read a colon or a percent sign in a log's path as their own syntax.
notes=.snakemake/cluster

has() { command -v "$1" >/dev/null; }
fail() { echo "error: $*" >&2; exit 1; }

# Three schedulers have a qsub. PBS prints "pbs_version = 20", and Torque "Version: 6".
whose_qsub() {
    case $(qstat --version 2>&1 || true) in
    *pbs_version*) echo pbs ;;
    [Vv]ersion:*) echo torque ;;
    *) echo "$1" ;;
    esac
}

# Sets $server to @NAME if jobs go to a PBS or Torque queue at a server of that name, else to nothing.
find_server() {
    local queue=${MESOKIN_PARTITION:-} flags last='(^|.*[[:space:]])-q[[:space:]]*([^[:space:]]+)'
    flags=${MESOKIN_SUBMIT_FLAGS:-}
    [[ ! $flags =~ $last ]] || queue=${BASH_REMATCH[2]}
    server=
    [[ $queue != *@?* ]] || server=@${queue#*@}
}

# Sets $scheduler. Slurm and LSF sites often install a qsub too, so they are tried first.
find_scheduler() {
    if [[ ${MESOKIN_SCHEDULER:-} == pbs ]]; then
        scheduler=$(whose_qsub pbs)
    elif [[ -n ${MESOKIN_SCHEDULER:-} ]]; then
        scheduler=$MESOKIN_SCHEDULER
    elif has sbatch; then
        scheduler=slurm
    elif has bsub; then
        scheduler=lsf
    elif has qsub && { has qconf || [[ -n ${SGE_ROOT:-} ]]; }; then
        scheduler=$(whose_qsub sge)
    elif has qsub; then
        scheduler=$(whose_qsub pbs)
    else
        fail "no scheduler found: put sbatch, qsub or bsub on the PATH, or run without a profile"
    fi
    [[ $scheduler =~ ^(pbs|torque|sge|lsf|slurm)$ ]] ||
        fail "MESOKIN_SCHEDULER: must be pbs, torque, sge, lsf or slurm"
}
