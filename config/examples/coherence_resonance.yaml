# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Coherence resonance of excitable units, without any drive. Weak noise makes rare spikes at random,
# and strong noise shakes their timing. The noise on the mean falls with N, so N does the same.
#   snakemake --cores 2 --configfile config/examples/coherence_resonance.yaml
format_version: 1
claims: coherence_resonance_claims
system:
  equations: |
    dx/dt = (x - x**3/3 - y + theta*(S - x))/0.01
    dy/dt = x + a + xi

switching:
  coherence_resonance:
    caption: The spikes of one unit are most regular at an intermediate noise.
    models: full
    N: 1
    D: {from: 2e-4, to: 0.2, points: 10, scale: log}
    parameters: {a: 1.05}
    theta: 0
    levels: [-1, 1]
    quantities: [interval, interval_cv]
  coherence_resonance_size:
    caption: The spikes of coupled units are most regular at an intermediate size.
    models: full
    N: [1, 3, 10, 20, 40, 80, 160, 320]
    D: 0.25
    parameters: {a: 1.1}
    theta: 2
    levels: [-1, 1]
    quantities: [interval, interval_cv]
