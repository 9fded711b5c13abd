# Two dehydrogenases that pass a private pool of NAD back and forth in a 100 nm protein shell.
# It is shaped like a diol-degrading microcompartment. All constants are illustrative, not measured.

sweeps:
  shell:
    network:
      steps: steps.csv
      diameter: 100 nm
      k_in: 150 uM/s
      k1: 1e8 1/(M*s)
      loss: {aldehyde: 2 1/s}
    grid:
      "initial[NAD]": [38 uM, 130 uM, 1.3 mM]
