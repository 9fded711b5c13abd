# A grid over volume, N, eta and topology, in bare numbers. The constants are illustrative.
precision: {relative: 0.1}

sweeps:
  crowding:
    network: {k1: 1000, k_cat: {cycle: [10, 20]}, K_M: 0.04, enzyme_copies: 5}
    grid:
      volume: {log: [100, 1000], points: 3}
      N: [2, 6]
      eta: {linear: [0.2, 0.8], points: 4}
      topology: [shared, chain]
