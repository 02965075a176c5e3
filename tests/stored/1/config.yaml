format_version: 1
seed: 7
system: {theta: 0.5, A: 0.3, Omega: 0.01, waveform: rectangular}
sampling: {target_error: 0.1, max_periods: 2000, batches: 1, dt: 0.1, transient: 100, histogram_draws: 1e6}
claims: verdicts
sweeps:
  sweep:
    caption: Text.
    models: [full, exact_full]
    N: 1
    D: {from: 0.2, to: 0.4, points: 2, scale: log}
    x: D
potentials:
  potential: {N: 2, D: 0.2}
closures:
  closures: {N: 30, D: 0.2, orders: [2]}
thresholds:
  threshold: {orders: [2]}
trajectories:
  trajectory: {N: 2, D: 0.2, periods: 1}
