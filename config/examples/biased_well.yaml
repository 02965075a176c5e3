# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# A bias b makes one well deeper. The drive then needs more noise to empty it in time, so the
# signal peaks at stronger noise, and the gain falls.
#   snakemake --cores 2 --configfile config/examples/biased_well.yaml
format_version: 1
claims: biased_well_claims
system:
  equations: dx/dt = x - x**3 + b + theta*(S - x) + F + xi
  Omega: 0.05

sweeps:
  biased_well:
    caption: A bias lowers the gain of 10 units, and the signal peaks at stronger noise.
    models: full
    N: 10
    D: [0.08, 0.12, 0.16, 0.2, 0.25, 0.3, 0.4, 0.5]
    parameters: {b: [0, 0.1, 0.15]}
    x: D
    quantities: [Q_u, G]
