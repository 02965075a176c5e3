# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Doubly stochastic resonance. Each unit has one well. Multiplicative noise of the size m gives their
# mean two, and additive noise of the size a then makes it hop in step with the drive.
#   snakemake --cores 2 --configfile config/examples/doubly_stochastic.yaml
format_version: 1
claims: doubly_stochastic_claims
system:
  equations: dx/dt = -x*(1 + x**2)**2 + theta*(S - x) + F + m*x*xi + a*xi2
  calculus: stratonovich
  theta: 20
  waveform: sine
  A: 0.1
  Omega: 0.1

sweeps:
  doubly_stochastic:
    caption: The response peaks against the additive noise only where multiplicative noise makes wells.
    models: full
    N: 20
    D: 0.5
    target_error: 0.05
    parameters: {a: [0.5, 0.7, 0.85, 1, 1.4, 2], m: [0, 2]}
    x: a
    quantities: [Q_u, phase_lag]
