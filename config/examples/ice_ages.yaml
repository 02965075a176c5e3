# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Stochastic resonance as Benzi, Parisi, Sutera and Vulpiani proposed it: an energy balance for the
# Earth's temperature T in kelvin, with time in years. Its climates lie at 280 and 290 K, and the
# sunlight varies by 0.05 % in 100,000 years. The formula has a pole at 263 K, so `start` is needed.
#   snakemake --cores 2 --configfile config/examples/ice_ages.yaml
format_version: 1
claims: ice_ages_claims
system:
  equations: |
    balance = 1 + 1e-4*(T - 280)*(T - 285)*(T - 290)
    dT/dt = 0.1018*(2.218*T - 339.647)*((1 + F)/balance - 1) + xi
  start: 280
  waveform: sine
  A: 5e-4
  Omega: 6.2832e-5

sweeps:
  ice_ages:
    caption: Weather noise amplifies the weak orbital forcing, most of all near D = 0.08 K² a year.
    models: [full, exact_full]
    N: 1
    D: [0.06, 0.07, 0.08, 0.1, 0.13, 0.17]
    target_error: 0.05
    quantities: [Q_u, phase_lag]

trajectories:
  ice_ages_trajectory: {N: 1, D: 0.08, periods: 8}
