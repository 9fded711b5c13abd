#!/usr/bin/env bash
# Usage: job.sh TICKET SCRIPT [ALARM]. Runs Snakemake's job script on the node, and notes how it
# ended. After ALARM seconds it tells the simulation to save and stop.
#
# A scheduler ends a job when its first process ends. So this one, and those between it and the
# simulation, outlive every signal that can be caught, while the simulation saves. Under Torque
# the first is a login shell that dies of the signal at the limit, so only the alarm can help.
ticket=$1 script=$2 alarm=${3:-}
if [[ ! -e $ticket ]]; then
    echo "This job was given up, or its folder cannot be seen from here: $ticket" >&2
    exit 1
fi

is_warned=
trap 'is_warned=yes' USR1 USR2 XCPU TERM INT HUP
# That shell leads our process group, and must not be signalled. So each child gets its own.
[[ -z $alarm ]] || set -m
(
    # Snakemake inherits what is ignored, and the simulation sets handlers of its own.
    trap '' USR1 USR2 XCPU HUP
    trap : TERM
    source "$script"
) </dev/null &
child=$! group=$$
if [[ $alarm ]]; then
    (sleep "$alarm" && kill -USR1 $$) &
    timer=$! group=$child
    disown "$timer"
    set +m
    trap 'kill -KILL -- "-$timer" 2>/dev/null' EXIT
fi

# A signal ends this wait early.
[[ $is_warned ]] || wait "$child"
while kill -0 "$child" 2>/dev/null; do
    # Slurm warns this process alone, and a simulation that is still starting misses a signal.
    kill -USR1 -- "-$group" 2>/dev/null
    (trap '' USR1 && sleep 0.2)
done
wait "$child"
status=$?

[[ ! -e $ticket ]] || echo "$status" >"$ticket"
# Grid Engine takes 99 and 100 as requests to keep the job.
exit $((status != 0))
