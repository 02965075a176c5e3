# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Active rotators: excitable phases, each of which makes a whole turn when noise pushes it over its
# threshold. At an intermediate noise they turn in step with the drive.
#   snakemake --cores 2 --configfile config/examples/active_rotators.yaml
format_version: 1
claims: active_rotators_claims
system:
  equations: |
    C = mean(cos(x))
    Z = mean(sin(x))
    dx/dt = 0.9 - sin(x) + theta*(Z*cos(x) - C*sin(x)) + F + xi
  angles: [x]
  observable: Z
  theta: 1
  waveform: sine
  A: 0.07
  Omega: 0.2

sweeps:
  active_rotators:
    caption: The response of active rotators peaks where noise starts to make them turn.
    models: [full, mean_field]
    N: [4, 16]
    D: [0.05, 0.07, 0.09, 0.12, 0.135, 0.15, 0.165, 0.18, 0.2, 0.24, 0.3, 0.4]
    x: D
    quantities: [Q_u, Q_l]
