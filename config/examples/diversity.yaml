# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Diversity-induced resonance. Each unit has its own fixed bias sigma*q. Nearly equal units stay
# in one well. At the right spread some follow the drive and pull the rest along; at more, each is
# held by its own bias.
#   snakemake --cores 2 --configfile config/examples/diversity.yaml
format_version: 1
claims: diversity_claims
system:
  equations: dx/dt = x - x**3 + sigma*q + theta*(S - x) + F + xi
  theta: 1
  A: 0.2
  Omega: 0.05
  waveform: sine

sweeps:
  diversity:
    caption: At weak noise, the response of 20 units peaks at a finite diversity.
    models: [full, mean_field]
    N: 20
    D: 0.05
    parameters:
      sigma: [0.27, 0.3, 0.33, 0.36, 0.4, 0.45, 0.5, 0.6, 0.8, 1, 1.2, 1.5]
    quantities: [Q_u, phase_lag]
