# PBS, SGE and LSF. Set MESOKIN_SCHEDULER to pbs, sge, lsf or slurm if the guess is wrong, and
# MESOKIN_ACCOUNT and MESOKIN_PARTITION, or give mesokin run --account and --partition.
executor: cluster-generic
cluster-generic-submit-cmd: bash "$MESOKIN_PROFILES/cluster/submit.sh" {resources.runtime} {resources.mem_mb}
cluster-generic-status-cmd: bash "$MESOKIN_PROFILES/cluster/status.sh"
cluster-generic-cancel-cmd: cancel.sh
jobs: 100
local-cores: 2
retries: 3
latency-wait: 60
max-status-checks-per-second: 2
