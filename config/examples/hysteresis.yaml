# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Kuramoto phases with inertia and diverse frequencies. Over a range of couplings they stay
# synchronized if they start so, and incoherent if they do not.
#   snakemake --cores 2 --configfile config/examples/hysteresis.yaml
format_version: 1
claims: hysteresis_claims
system:
  equations: |
    C = mean(cos(x))
    Z = mean(sin(x))
    dx/dt = v
    dv/dt = (q - v + theta*(Z*cos(x) - C*sin(x)) + xi)/m
  parameters: {m: 4}
  angles: [x]
  observable: sqrt(C**2 + Z**2)

evolutions:
  hysteresis:
    caption: The order parameter at t = 100 depends on the start, which makes a hysteresis loop.
    models: full
    N: 200
    D: 0.02
    theta: {from: 1, to: 7, points: 13}
    x: theta
    start: [{x: 0}, {x: "uniform(-pi, pi)"}]
    until: 100
    target_error: 0.05
