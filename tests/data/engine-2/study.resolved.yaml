format_version: 1
seed: 3
precision: {relative: 0.02, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
jobs: {shard_seconds: 60, checkpoint_seconds: 60}
master_equation: {max_states: 0}
sweeps:
  deep:
    network: {reactions: '=> X0; 8.62

        X0 => X1; 3.92*X0/(1.82 + X0)

        X0 => ; 11.6*X0/(1.82 + X0)

        X1 => X2; 31.7*X1/(1.93 + X1)

        X1 => ; 5.47*X1/(1.93 + X1)

        X2 => X0; 3.44*X2/(1.4 + X2)

        X2 => X1; 0.85*X2/(1.4 + X2)

        X2 => X3; 0.914*X2/(1.4 + X2)

        X2 => ; 2.33*X2/(1.4 + X2)

        X3 => X4; 167*X3/(13.4 + X3)

        X3 => ; 30.1*X3/(13.4 + X3)

        X4 => X3; 57*X4/(10.7 + X4)

        X4 => X5; 49.4*X4/(10.7 + X4)

        X4 => ; 25.3*X4/(10.7 + X4)

        X5 => X6; 9.64*X5/(4.11 + X5)

        X5 => ; 3.95*X5/(4.11 + X5)

        X6 => X0; 2.5*X6/(0.578 + X6)

        X6 => X7; 5.73*X6/(0.578 + X6)

        X6 => ; 2.62*X6/(0.578 + X6)

        X7 => X6; 23.8*X7/(0.335 + X7)

        X7 => ; 11.3*X7/(0.335 + X7)

        '}
    grid: {}
    precision: {relative: 0.02, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
  rare:
    network: {reactions: '=> A; 100

        A => ; A

        => X; 0.001

        X => ; X/(1 + X)

        '}
    grid: {}
    precision: {relative: 0.02, floor: 1e-06, confidence: 0.95, max_events: 20000000000.0}
figures: {}
