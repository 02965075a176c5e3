# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Figure 4 at a noise that is truly below the threshold. Hops between the wells grow exponentially
# rare with N, and splitting takes over from counting them. Once they no longer matter, Q_l is that
# of one well, and meets the limit N → ∞.
#   snakemake --cores 2 --configfile config/examples/rare_switching.yaml
format_version: 1
claims: rare_switching_claims
sampling: {target_error: 0.1}

sweeps:
  rare_switching:
    caption: As the hops die out, the noise falls to that of one well, and the gain recovers.
    models: [full, mean_field]
    N: [1, 3, 10, 30, 60, 100, 150, 300, 1000]
    D: 0.012
    quantities: [Q_l, G]

switching:
  rare_switching_rate:
    caption: The rate of the hops falls exponentially with N.
    models: full
    N: [1, 10, 30, 60, 100, 150]
    D: 0.012
