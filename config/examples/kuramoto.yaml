# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Kuramoto's transition. Identical phases synchronize once their coupling exceeds 2D.
#   snakemake --cores 2 --configfile config/examples/kuramoto.yaml
format_version: 1
claims: kuramoto_claims
system:
  equations: |
    C = mean(cos(x))
    Z = mean(sin(x))
    dx/dt = theta*(Z*cos(x) - C*sin(x)) + xi
  angles: [x]
  observable: sqrt(C**2 + Z**2)

averages:
  kuramoto:
    caption: The fluctuations of the order parameter peak ever closer to the critical coupling of 1.
    models: [full, mean_field]
    N: [16, 64, 256]
    D: 0.5
    theta: [0.4, 0.6, 0.8, 0.9, 1, 1.1, 1.2, 1.3, 1.4, 1.6, 1.8, 2]
    x: theta
