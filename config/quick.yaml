# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# Every stage in about a minute. No output has the name of one of the paper's.
format_version: 1
seed: 2008
sampling: {target_error: 0.05, histogram_draws: 3e7}
claims: quick_claims

potentials:
  quick_potential: {N: 10, D: [0.08, 0.4]}
sweeps:
  quick_noise:
    models: [full, third, potential_finite, exact_potential_finite, mean_field]
    N: 10
    D: [0.08, 0.2, 0.4]
  quick_size: {models: [full, exact_full], N: [1, 3, 10], D: 0.2}
closures:
  quick_closures: {N: 10, D: 0.2, orders: [2, 3]}
thresholds:
  quick_threshold: {orders: [2, 3]}
trajectories:
  quick_trajectory: {N: 10, D: 0.2, periods: 2}
spectra:
  quick_spectrum: {models: [linear, exact_linear], N: 2, D: 0.5, Omega: 0.5, target_error: 0.1}
switching:
  quick_switching: {models: full, N: 1, D: [0.06, 0.1], A: 0.1, Omega: 0.05}
escapes:
  quick_escape:
    {models: full, N: 10, D: [0.3, 0.4], A: 0, start: -1, threshold: 0.5, of: [S, units]}
averages:
  quick_averages: {models: [full, mean_field], N: 10, D: [0.2, 0.3], A: 0}
evolutions:
  quick_evolution: {models: full, N: [1, 10], D: 0.1, A: 0, start: "normal(0.1, 0.1)", until: 10}
