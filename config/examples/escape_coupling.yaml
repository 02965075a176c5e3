# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Weak coupling speeds the escape of 200 units from a shallow well, since those that have left pull
# the others along. Stronger coupling slows it, since it averages their noise away.
#   snakemake --cores 2 --configfile config/examples/escape_coupling.yaml
#
# The model and the data are Ishii and Kori's, arXiv:2401.10489. Each datum is the mean, with its
# standard error, of the 1000 trials that they published under the MIT licence in the repository
# ishiihidemasa/24-coupling-facilitate-impede-escape on GitHub.
format_version: 1
claims: escape_coupling_claims

escapes:
  escape_coupling:
    caption: Coupling first speeds the escape and then slows it. The data are Ishii and Kori's.
    equations: dx/dt = -x*(x - 0.05)*(x - 1) + theta*(S - x) + xi
    models: full
    N: 200
    D: 0.005
    theta: [0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5]
    start: 0
    threshold: 0.5
    of: [S, units]
    target_error: 0.001
    data:
      label: Ishii and Kori, arXiv:2401.10489
      points:
        - {x: 0, of: S, time: 16.187, time_err: 0.038}
        - {x: 0.1, of: S, time: 14.611, time_err: 0.028}
        - {x: 0.2, of: S, time: 15.314, time_err: 0.034}
        - {x: 0.3, of: S, time: 16.979, time_err: 0.046}
        - {x: 0, of: units, time: 20.649, time_err: 0.040}
        - {x: 0.1, of: units, time: 13.914, time_err: 0.025}
        - {x: 0.2, of: units, time: 14.096, time_err: 0.031}
        - {x: 0.3, of: units, time: 15.660, time_err: 0.044}
