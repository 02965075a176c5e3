# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# A noise that all units share does not average out. So the noise of their mean stops falling with N,
# and the signal-to-noise ratio stops growing.
#   snakemake --cores 2 --configfile config/examples/common_noise.yaml
format_version: 1
claims: common_noise_claims
system:
  equations: dx/dt = x - x**3 + theta*(S - x) + F + xi + c*xi_common
  Omega: 0.05

sweeps:
  common_noise:
    caption: A common noise of the relative size c puts a floor under Q_l, from about N = 1/c² on.
    models: full
    N: [1, 3, 10, 30, 100, 300]
    D: 0.3
    parameters: {c: [0, 0.1, 0.3]}
    x: N
    quantities: [Q_l, R_out]
