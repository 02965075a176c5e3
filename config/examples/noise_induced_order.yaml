# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# A transition induced by multiplicative noise. Each unit has one well, and without that noise so
# has their mean. Its size m pushes a unit outwards, and coupled units then take one side together.
#   snakemake --cores 2 --configfile config/examples/noise_induced_order.yaml
format_version: 1
claims: noise_induced_order_claims
system:
  equations: dx/dt = -x - x**3 + theta*(S - x) + m*x*xi + xi2
  calculus: stratonovich
  theta: 10

averages:
  noise_induced_order:
    caption: Order appears as the multiplicative noise grows.
    models: [full, mean_field]
    N: [16, 48, 144]
    D: 0.5
    parameters: {m: {from: 1.2, to: 2.2, points: 11}}
    x: m
