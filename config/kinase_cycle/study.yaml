# A kinase cycle with lumped laws, as typed and unpacked. The constants are illustrative.
sweeps:
  lumped: &cycle
    network:
      reactions: |
        on:  W + Kinase => Wp + Kinase; 4 * Kinase * W / (1 + W)
        off: Wp + Phosphatase => W + Phosphatase; 8 * Phosphatase * Wp / (1 + Wp)
        W = 5; Kinase = 0.5; Phosphatase = 0.5
    units: {concentration: uM, time: s}
    grid: {volume: [0.01 fL, 0.02 fL, 0.05 fL, 0.1 fL, 0.2 fL, 0.5 fL]}
  unpacked:
    <<: *cycle
    unpack: true
figures:
  corrections: [{sweep: lumped}, {sweep: unpacked}]
  means: [{sweep: unpacked, kind: means}]
