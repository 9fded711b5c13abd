# Two steps filling from empty, under and over saturation. The constants are illustrative.
sweeps:
  filling:
    network: {N: 2, volume: 20, k1: 50, k_off: 9.5, k_cat: 0.5, enzyme_copies: 2}
    grid:
      eta: [0.6, 1.2]
    times: {stop: 200, points: 41}
    replicas: 20000
