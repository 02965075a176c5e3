# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Pulses of alternating sign that are on for the share `duty` of the time. At weak noise the
# wells hold the state between the pulses, so a weaker input gives almost the same output, and the
# gain soars. At stronger noise they lose it.
#   snakemake --cores 2 --configfile config/examples/duty_cycle.yaml
format_version: 1
claims: duty_cycle_claims
system: {waveform: pulses, A: 0.35, Omega: 0.01}

sweeps:
  duty_cycle:
    caption: Short pulses raise the gain of 10 units at weak noise, and ruin it at stronger noise.
    models: full
    N: 10
    D: [0.05, 0.2]
    duty: [0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1]
    x: duty
    quantities: [Q_u, G]
