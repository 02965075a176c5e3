# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Excitable units: with a > 1 each rests, and noise makes it fire. The drive alone is too weak for
# that, but it times the spikes best at an intermediate noise.
#   snakemake --cores 2 --configfile config/examples/fitzhugh_nagumo.yaml
format_version: 1
claims: fitzhugh_nagumo_claims
system:
  equations: |
    dx/dt = (x - x**3/3 - y + theta*(S - x))/eps
    dy/dt = x + a + F + xi
  parameters: {eps: 0.1, a: 1.1}
  A: 0.08
  Omega: 1
  waveform: sine

sweeps:
  fitzhugh_nagumo:
    caption: Stochastic resonance of 10 FitzHugh-Nagumo units.
    models: full
    N: 10
    D: {from: 0.005, to: 0.1, points: 9, scale: log}
    quantities: [Q_u, R_out]

trajectories:
  fitzhugh_nagumo_spikes:
    caption: Rare spikes, spikes in step with the drive, and spikes at random.
    N: 10
    D: [0.005, 0.02, 0.1]
    periods: 12
