# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Each unit feels the noise y, which has the strength D and the correlation time tau. The slower
# it is, the less it moves a unit over the barrier, so the resonance needs more of it.
#   snakemake --cores 2 --configfile config/examples/coloured_noise.yaml
format_version: 1
claims: coloured_noise_claims
system:
  equations: |
    dx/dt = x - x**3 + theta*(S - x) + F + y
    dy/dt = (xi - y)/tau
  Omega: 0.05

sweeps:
  coloured_noise:
    caption: A longer correlation time moves the resonance of 10 units to stronger noise.
    models: full
    N: 10
    D: {from: 0.08, to: 2, points: 8, scale: log}
    parameters: {tau: [0.3, 1, 3]}
    x: D
    quantities: [Q_u, G]
