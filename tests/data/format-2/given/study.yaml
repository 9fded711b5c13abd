seed: 5
precision: {relative: 0.2}
master_equation: {max_states: 0}
jobs: {checkpoint_seconds: 0.2}
sweeps:
  pathway:
    network: {steps: steps.csv, eta: 0.6}
    grid: {volume: [0.002 fL, 0.004 fL]}
    histograms: true
  course:
    network: {volume: 2, k1: 5, k_off: 1, k_cat: 1, enzyme_copies: 2, eta: 0.5}
    times: [1, 4]
    replicas: 400
  pulse:
    network: {model: pulse.ant}
    times: [1, 3]
    replicas: 400
    histograms: true
    trajectories: 3
  dimer:
    network: {model: dimer.net}
  units:
    network:
      reactions: |
        unit substance = 1e-6 mole
        unit volume = litre
        compartment cell = 2e-17
        species X in cell = 1
        => X; cell * v
        X => ; cell * w * X / (K + X)
        v = 1; w = 3; K = 2
