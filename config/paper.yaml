# The six experiments of Thomas, Straube & Grima, J. Chem. Phys. 133, 195101 (2010).
# The constants are the paper's. Its text does not give the axis values, so the grids are ours.
seed: 1

sweeps:
  fig1:
    network: {k1: 5, k_off: 0.5, k_cat: 0.5, enzyme_total: 0.5, eta: 0.8}
    grid:
      volume: [2, 4, 10, 20, 40, 100, 200, 400, 1000, 2000]

  fig2:
    network: {volume: 500, k1: 1000, k_off: 0.5, k_cat: 20, enzyme_copies: 5, eta: 0.5}
    grid:
      N: [1, 2, 3, 5, 10, 20, 50, 100]

  # The paper prints k_in = 1/6 here, which has no steady state; eta is swept and sets k_in.
  fig3a:
    network: {N: 6, volume: 500, k1: 1000, K_M: 0.04, k_cat: {cycle: [10, 20]}, enzyme_copies: 5}
    grid:
      eta: {linear: [0.1, 0.9], points: 9}

  fig3b:
    network:
      N: 6
      volume: 1000
      k1: 1000
      k_in: 1/60
      k_cat: {first: 9, step: 9}
      k_off: {first: 1, step: 1}
      enzyme_copies: 5

  fig4a:
    network:
      topology: chain
      N: 6
      volume: 200
      k1: 10
      k_in: 0.002
      k_cat: {first: 0.845, ratio: 1/1.3}  # 0.5 x 1.3^(2 - i)
      K_M: 0.1
      enzyme_copies: 2

  fig4b:
    network:
      topology: chain
      N: 6
      volume: 400
      k1: 200
      k_in: 0.002
      k_cat: 1
      k_off: {first: 15.21, ratio: 1/1.3}  # 9 x 1.3^(2 - i)
      enzyme_copies: 1

figures:
  fig1: [{sweep: fig1, kind: volume}]
  fig2: [{sweep: fig2, kind: size}]
  fig3: [{sweep: fig3a, kind: saturation}, {sweep: fig3b, kind: species}]
  fig4: [{sweep: fig4a, kind: species}, {sweep: fig4b, kind: queue}]
