# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# The decay of the paper's unstable state. A finite system may fall into either well, while the
# infinite one follows the small bias of its start.
#   snakemake --cores 2 --configfile config/examples/unstable_state.yaml
format_version: 1
claims: unstable_state_claims

evolutions:
  unstable_state:
    caption: The larger the system, the fewer realizations end in the other well.
    models: [full, mean_field]
    N: [10, 100, 1000]
    D: 0.1
    A: 0
    start: "normal(0.05, 0.1)"
    until: 20
    target_error: 0.01
