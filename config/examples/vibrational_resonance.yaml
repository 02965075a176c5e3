# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# A weak, slow signal and a vibration that is 30 times as fast and B times as strong. Averaged over
# the vibration the barrier is lower, and the response peaks about where it vanishes.
#   snakemake --cores 2 --configfile config/examples/vibrational_resonance.yaml
format_version: 1
claims: vibrational_resonance_claims
system:
  waveform: sin(phase) + B*sin(30*phase)
  A: 0.1
  Omega: 0.1

sweeps:
  vibrational_resonance:
    caption: The response of 10 units to a slow signal peaks at a finite strength of a fast one.
    models: full
    N: 10
    D: 0.1
    parameters:
      B: {from: 6, to: 30, points: 13}
    quantities: [Q_u, phase_lag]
