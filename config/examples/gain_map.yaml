# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# The gain over noise and coupling. With both x and y, a sweep is drawn as a map.
#   snakemake --cores 2 --configfile config/examples/gain_map.yaml
format_version: 1
claims: gain_map_claims

sweeps:
  gain_map:
    caption: Coupling raises the gain of 10 units, and moves its peak to stronger noise.
    models: full
    N: 10
    D: {from: 0.05, to: 0.6, points: 12}
    theta: {from: 0, to: 1.5, points: 7}
    x: D
    y: theta
    quantities: G
