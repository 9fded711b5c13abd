format_version: 1
seed: 1
precision: {relative: 0.02, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
jobs: {shard_seconds: 60, checkpoint_seconds: 60}
master_equation: {max_states: 0}
sweeps:
  steady:
    network: {reactions: => X; 20; X => ; 0.05*X^2}
    grid: {}
    precision: {relative: 0.2, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
  dosed:
    network: {reactions: '=> X; k; X => ; X; k = 5; at (time > 1): k = 20'}
    grid: {}
    times: [0.5, 2]
    replicas: 64
    precision: {relative: 0.02, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
  cut_short:
    network: {reactions: '=> X; k*(1 + sin(time)); X => ; X; k = 50; at 1 after (time > 1): k = 200'}
    grid: {}
    precision: {relative: 0.02, floor: 1e-06, confidence: 0.95, max_events: 12000.0}
    times: [1, 2.5, 4]
    replicas: 64
figures: {}
