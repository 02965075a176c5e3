# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# A drive too weak to empty a well still decides when a unit leaves it: while the well is the
# higher one. A unit that misses its chance waits a whole period for the next, so the residence
# times peak at T/2, 3T/2, 5T/2 and so on. More noise favours the first peak, until the rate reaches
# two passages a period.
#   snakemake --cores 2 --configfile config/examples/residence_times.yaml
format_version: 1
claims: residence_times_claims

switching:
  residence_times:
    caption: The residence times of one unit peak at odd multiples of half the drive's period.
    models: full
    N: 1
    D: {from: 0.04, to: 0.07, points: 7}
    A: 0.12
    Omega: 0.02
    waveform: sine
    target_error: 0.005
