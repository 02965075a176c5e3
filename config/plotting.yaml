# The look of the figures. An edit here redraws them and runs no simulation.
format_version: 1
width: 7.0 # inches; two columns of a journal
font_size: 9
dpi: 200

# Okabe and Ito's colours, which colour-blind readers can tell apart. Labels are plain text.
models:
  full: {label: Full system, color: "#000000", marker: s, line: solid}
  gaussian: {label: Gaussian closure, color: "#E69F00", marker: o, line: dotted}
  third: {label: Third-order closure, color: "#D55E00", marker: D, line: dashed}
  potential_infinite: {label: "Potential, N = ∞", color: "#0072B2", marker: ^, line: none}
  potential_finite: {label: "Potential, finite N", color: "#009E73", marker: v, line: none}
  linear: {label: Linear units, color: "#56B4E9", marker: P, line: solid}
  cumulant2: {label: Cumulants to order 2, color: "#E69F00", marker: "<", line: dashdot}
  cumulant3: {label: Cumulants to order 3, color: "#0072B2", marker: ">", line: dashdot}
  cumulant4: {label: Cumulants to order 4, color: "#56B4E9", marker: d, line: dashed}
  cumulant5: {label: Cumulants to order 5, color: "#009E73", marker: p, line: dashed}
  cumulant6: {label: Cumulants to order 6, color: "#D55E00", marker: h, line: dotted}
  cumulant7: {label: Cumulants to order 7, color: "#CC79A7", marker: "*", line: dotted}
  cumulant8: {label: Cumulants to order 8, color: "#777777", marker: H, line: dashdot}
  mean_field: {label: "Limit N → ∞", color: "#CC79A7", marker: none, line: dashdot}
  mean_field_cumulant2: {label: "Order 2, N → ∞", color: "#E69F00", marker: none, line: dashed}
  mean_field_cumulant3: {label: "Order 3, N → ∞", color: "#0072B2", marker: none, line: dashed}
  mean_field_cumulant4: {label: "Order 4, N → ∞", color: "#56B4E9", marker: none, line: dashed}
  mean_field_cumulant5: {label: "Order 5, N → ∞", color: "#009E73", marker: none, line: dashed}
  mean_field_cumulant6: {label: "Order 6, N → ∞", color: "#D55E00", marker: none, line: dashed}
  mean_field_cumulant7: {label: "Order 7, N → ∞", color: "#CC79A7", marker: none, line: dashed}
  mean_field_cumulant8: {label: "Order 8, N → ∞", color: "#777777", marker: none, line: dashed}
  exact_full: {label: "Single unit, solved", color: "#56B4E9", marker: "*", line: solid}
  exact_linear: {label: "Linear units, solved", color: "#56B4E9", marker: none, line: dashed}
  exact_potential_infinite:
    {label: "Potential, N = ∞, solved", color: "#0072B2", marker: none, line: solid}
  exact_potential_finite:
    {label: "Potential, finite N, solved", color: "#009E73", marker: none, line: solid}
