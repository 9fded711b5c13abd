# Where the paper's formula and EMRE can be trusted: `make validity`.
# K_M is 20 molecules throughout. With k_off + k_cat = 1, k_cat / k_off is 0.05, 1 and 19.
precision: {relative: 0.03}
master_equation: {max_states: 0}

sweeps:
  validity:
    network: {volume: 20, k1: 1, K_M: 1}
    grid:
      enzyme_copies: [1, 3, 10, 30]
      eta: [0.2, 0.5, 0.8]
      k_cat: [0.05, 0.5, 0.95]
      N: [1, 2, 5]
      topology: [shared, chain]

figures:
  validity: [{sweep: validity, kind: validity}]
