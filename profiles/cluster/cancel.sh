#!/usr/bin/env bash
# Usage: cancel.sh JOB...
set -euo pipefail
source "$(dirname "$0")/scheduler.sh"

case $scheduler in
pbs | sge) qdel "$@" ;;
lsf) bkill "$@" ;;
slurm) scancel "$@" ;;
esac
