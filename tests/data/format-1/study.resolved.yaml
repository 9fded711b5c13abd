format_version: 1
seed: 1
precision: {relative: 0.5, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
jobs: {shard_seconds: 60, checkpoint_seconds: 60}
master_equation: {max_states: 0}
sweeps:
  steady:
    network: {steps: inputs/436a0dc6464b0fbd.csv, volume: 20, k1: 5, eta: 0.5}
    grid: {}
    precision: {relative: 0.5, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
  course:
    network: {steps: inputs/436a0dc6464b0fbd.csv, volume: 20, k1: 5, eta: 0.5}
    grid: {}
    times: {stop: 5, points: 3}
    replicas: 1100
    precision: {relative: 0.5, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
figures: {}
