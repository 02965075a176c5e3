# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# The paper's study, and figures that go past it. config/README.md explains every key.
format_version: 1
seed: 2008
system: {theta: 0.5, A: 0.3, Omega: 0.01, waveform: rectangular}
sampling: {target_error: 0.01} # figures 7 to 9 and 12 ask for less

potentials:
  fig1_potential:
    caption: Effective potentials below and above the critical noise.
    N: 10
    D: [0.08, 0.4]

sweeps:
  fig2_noise_N10:
    caption: Stochastic resonance of 10 units, and the simplified models.
    models: &all_models
      - full
      - gaussian
      - third
      - potential_infinite
      - potential_finite
      - exact_potential_infinite
      - exact_potential_finite
      - mean_field
    N: 10
    D: &noises [0.02, 0.03, 0.04, 0.06, 0.08, 0.1, 0.12, 0.16, 0.2, 0.25, 0.3, 0.4, 0.5]
  fig3_noise_N30:
    caption: Stochastic resonance of 30 units, and the simplified models.
    models: *all_models
    N: 30
    D: *noises
  fig4_size_subthreshold:
    caption: >
      System size at weak noise, where the system fails to follow the drive. The infinite
      system never leaves its well, so a finite one tends to it only once it stops hopping.
    models: [full, exact_full, mean_field]
    N: &sizes [1, 2, 3, 5, 10, 20, 30, 50, 100]
    D: 0.017
  fig5_size_suprathreshold:
    caption: System size above the threshold.
    models: [full, exact_full, exact_potential_finite, mean_field]
    N: *sizes
    D: 0.2
  fig8_size_resonance:
    caption: System size resonance under a weak drive and strong coupling.
    models: [full, exact_potential_finite]
    N: [3, 5, 10, 15, 20, 25, 30, 35, 40, 50, 60]
    D: 0.5
    theta: 2
    A: 0.02
    target_error: 0.03
  fig9_sine_gain:
    caption: Stochastic resonance under a sine drive.
    models: [full, mean_field]
    N: [1, 10, 30]
    D: [0.04, 0.06, 0.08, 0.12, 0.2, 0.3, 0.4, 0.5, 0.7, 1]
    x: D
    waveform: sine
    target_error: 0.03
  fig11_third_order:
    caption: The paper's two closures, and the third order that keeps 1 - 1/N.
    models: [full, gaussian, third, cumulant3]
    N: 10
    D: [0.08, 0.12, 0.2, 0.3]
  fig13_gain_of_coupling:
    caption: The gain of coupled units beside that of one unit.
    models: full
    N: [1, 10, 30]
    D: *noises
    x: D
    quantities: [Q_l, G]

thresholds:
  fig6_threshold:
    caption: The static threshold, exact and from the deterministic closures.

closures:
  fig7_closure_error:
    caption: The error of each closure against the full system.
    N: [10, 30, 100]
    D: [0.08, 0.2]
    target_error: 0.03

trajectories:
  fig10_trajectories:
    caption: The collective variable and the drive, below and above the threshold.
    N: 30
    D: [0.012, 0.017, 0.2]
    periods: 6

spectra:
  fig12_spectrum:
    caption: >
      Why the gain is large. Bistable units answer with three times the amplitude of linear ones,
      whose gain is 1. One unit pays for that with slow hops, which raise the noise at the drive's
      frequency. Coupling removes them, and leaves about the noise of linear units.
    models: [full, mean_field, exact_linear]
    N: [1, 10]
    D: 0.2
    target_error: 0.03

averages:
  fig14_transition:
    caption: >
      The transition on which the paper rests, without the drive. Below the critical noise the
      infinite system has two stable states, and Binder's curves of the finite ones cross near it.
    models: [full, mean_field]
    N: [10, 30, 100]
    D: [0.14, 0.18, 0.2, 0.22, 0.24, 0.26, 0.28, 0.32, 0.38]
    x: D
    A: 0
