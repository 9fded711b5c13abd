format_version: 1
seed: 5
precision: {relative: 0.02, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
jobs: {shard_seconds: 60, checkpoint_seconds: 0.01}
master_equation: {max_states: 0}
sweeps:
  course:
    network: {volume: 2, k1: 5, k_off: 1, k_cat: 1, enzyme_copies: 2, eta: 0.5}
    grid:
      volume: [2, 3]
    times: [1, 150]
    replicas: 200000
    precision: {relative: 0.02, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
figures: {}
