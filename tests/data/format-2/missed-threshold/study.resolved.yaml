format_version: 1
seed: 1
precision: {relative: 0.02, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
jobs: {shard_seconds: 60, checkpoint_seconds: 60}
master_equation: {max_states: 0}
sweeps:
  threshold:
    network: {reactions: 'compartment c = 49

        species A in c = 0

        => A; k

        k = 1

        at (A*c >= 1): k = 0

        '}
    grid:
      c: [49, 4]
    times: [30]
    replicas: 100
    precision: {relative: 0.02, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
figures: {}
