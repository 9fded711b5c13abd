# Set MESOKIN_ACCOUNT and MESOKIN_PARTITION, or give mesokin run --account and --partition.
executor: slurm
jobs: 100
local-cores: 2
retries: 3
latency-wait: 60
