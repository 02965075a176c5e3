# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Shinomoto and Kuramoto's phase diagram of active rotators (Prog. Theor. Phys. 75, 1105, 1986).
# Without noise a rotator rests for a > 1, and turns for a < 1. Noise makes coupled rotators turn
# together somewhat beyond that, and more noise ends the rhythm.
#   snakemake --cores 2 --configfile config/examples/rotator_regimes.yaml
format_version: 1
claims: rotator_regimes_claims
system:
  equations: |
    C = mean(cos(x))
    Z = mean(sin(x))
    dx/dt = 1 - a*sin(x) + theta*(Z*cos(x) - C*sin(x)) + xi
  angles: [x]
  observable: C
  theta: 1

averages:
  rotator_regimes:
    caption: Infinitely many active rotators oscillate between a line of folds and Hopf's line.
    models: mean_field
    D: [0.03, 0.06, 0.09, 0.11, 0.13, 0.16, 0.2, 0.26, 0.34, 0.42, 0.51]
    parameters: {a: [0.2, 0.45, 0.65, 0.8, 0.92, 1, 1.1, 1.25]}
    x: D
    y: a
