# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# System size resonance of excitable units, to which the paper could not yet extend its closures. The
# noise on the mean falls with N, and at an intermediate size the weak drive times the spikes best.
#   snakemake --cores 2 --configfile config/examples/excitable_closures.yaml
format_version: 1
claims: excitable_closures_claims
system:
  equations: |
    dx/dt = (x - x**3/3 - y + theta*(S - x))/eps
    dy/dt = x + a + F + xi
  parameters: {eps: 0.1, a: 1.1}
  theta: 2
  A: 0.05
  Omega: 0.8
  waveform: sine

sweeps:
  excitable_size_resonance:
    caption: System size resonance of FitzHugh-Nagumo units, beside two closures.
    models: [full, cumulant2, cumulant3]
    N: [5, 10, 20, 30, 45, 70, 110, 170]
    D: 0.1
    quantities: [Q_u, Q_l]

closures:
  excitable_closure_error:
    caption: Under weak coupling single units fire by themselves, and the closures are less exact.
    N: [10, 30]
    D: 0.02
    theta: 0.5
    orders: [2, 3]  # Order 4 blows up here.
