format_version: 1
seed: 5
precision: {relative: 0.2, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
jobs: {shard_seconds: 60, checkpoint_seconds: 0.2}
master_equation: {max_states: 0}
sweeps:
  pathway:
    network: {steps: inputs/18e219a76bef78dc.csv, eta: 0.6}
    grid:
      volume: [0.002 fL, 0.004 fL]
    histograms: True
    precision: {relative: 0.2, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
  course:
    network: {volume: 2, k1: 5, k_off: 1, k_cat: 1, enzyme_copies: 2, eta: 0.5}
    grid: {}
    times: [1, 4]
    replicas: 400
    precision: {relative: 0.2, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
  pulse:
    network: {model: inputs/fa7b2cd7b7182b0f.ant}
    grid: {}
    times: [1, 3]
    replicas: 400
    histograms: True
    trajectories: 3
    precision: {relative: 0.2, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
  dimer:
    network: {model: inputs/ed2074ba0a7e5d38.net}
    grid: {}
    precision: {relative: 0.2, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
  units:
    network: {reactions: 'unit substance = 1e-6 mole

        unit volume = litre

        compartment cell = 2e-17

        species X in cell = 1

        => X; cell * v

        X => ; cell * w * X / (K + X)

        v = 1; w = 3; K = 2

        '}
    grid: {}
    precision: {relative: 0.2, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
figures: {}
