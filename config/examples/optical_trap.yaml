# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# A bead of 1 µm in water, between two optical traps. Every number is in SI units, as docs/units.md
# explains. The noise runs from that of room temperature to eight times as much.
#   snakemake --cores 2 --configfile config/examples/optical_trap.yaml
format_version: 1
claims: optical_trap_claims
system:
  equations: gamma*dx/dt = 4*V*x/a**2 - 4*V*x**3/a**4 + F + xi
  parameters: {gamma: 9.4e-9, a: 5.0e-7, V: 3.3e-20}
  waveform: sine
  A: 4.0e-15
  Omega: 2

sweeps:
  optical_trap:
    caption: A bead between two traps follows a force of 4 fN best at an intermediate noise.
    models: [full, exact_full]
    N: 1
    D: {from: 3.8e-29, to: 3.0e-28, points: 10, scale: log}
    quantities: [Q_u, phase_lag]
