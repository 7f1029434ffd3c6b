# A rural 12.47 kV feeder, made up for gts: a three-phase main line and laterals on one or two phases.
# Phase 1 carries the long lateral to the upland farms, and phase 3 little load.
format_version: 3
base_kv: 12.47
substation: grid
substation_pu: 1.03
lines:
  # The main line: 0.31 + j0.39 ohm/km, and 0.6 + j1.3 in the zero sequence.
  - {from: grid, to: depot, r_ohm: 0.465, x_ohm: 0.585, r0_ohm: 0.9, x0_ohm: 1.95, length_km: 1.5, limit_mva: 7}
  - {from: depot, to: school, r_ohm: 0.62, x_ohm: 0.78, r0_ohm: 1.2, x0_ohm: 2.6, length_km: 2, limit_mva: 7}
  - {from: school, to: square, r_ohm: 0.31, x_ohm: 0.39, r0_ohm: 0.6, x0_ohm: 1.3, length_km: 1, limit_mva: 7}
  - {from: square, to: bridge, r_ohm: 0.62, x_ohm: 0.78, r0_ohm: 1.2, x0_ohm: 2.6, length_km: 2, limit_mva: 7}
  # Beyond the bridge: 0.55 + j0.42 ohm/km, and 0.85 + j1.35.
  - {from: bridge, to: mill, r_ohm: 0.825, x_ohm: 0.63, r0_ohm: 1.275, x0_ohm: 2.025, length_km: 1.5, limit_mva: 4}
  - {from: mill, to: fork, r_ohm: 1.1, x_ohm: 0.84, r0_ohm: 1.7, x0_ohm: 2.7, length_km: 2, limit_mva: 4}
  - {from: fork, to: dairy, r_ohm: 0.825, x_ohm: 0.63, r0_ohm: 1.275, x0_ohm: 2.025, length_km: 1.5, limit_mva: 4}
  - {from: dairy, to: meadow, r_ohm: 0.55, x_ohm: 0.42, r0_ohm: 0.85, x0_ohm: 1.35, length_km: 1, limit_mva: 4}
  # The laterals: 0.9 + j0.45 ohm/km, and 1.2 + j1.4.
  - {from: school, to: church, phases: [2], r_ohm: 0.9, x_ohm: 0.45, r0_ohm: 1.2, x0_ohm: 1.4, length_km: 1}
  - {from: church, to: terrace, phases: [2], r_ohm: 0.9, x_ohm: 0.45, r0_ohm: 1.2, x0_ohm: 1.4, length_km: 1}
  - {from: square, to: market, phases: [1, 3], r_ohm: 0.9, x_ohm: 0.45, r0_ohm: 1.2, x0_ohm: 1.4, length_km: 1}
  - {from: market, to: lane, phases: [3], r_ohm: 0.9, x_ohm: 0.45, r0_ohm: 1.2, x0_ohm: 1.4, length_km: 1}
  - {from: mill, to: orchard, phases: [3], r_ohm: 1.35, x_ohm: 0.675, r0_ohm: 1.8, x0_ohm: 2.1, length_km: 1.5}
  - {from: orchard, to: barns, phases: [3], r_ohm: 0.9, x_ohm: 0.45, r0_ohm: 1.2, x0_ohm: 1.4, length_km: 1}
  - {from: fork, to: hill, phases: [1], r_ohm: 1.35, x_ohm: 0.675, r0_ohm: 1.8, x0_ohm: 2.1, length_km: 1.5}
  - {from: hill, to: upland, phases: [1], r_ohm: 1.35, x_ohm: 0.675, r0_ohm: 1.8, x0_ohm: 2.1, length_km: 1.5}
  - {from: dairy, to: pond, phases: [2], r_ohm: 0.9, x_ohm: 0.45, r0_ohm: 1.2, x0_ohm: 1.4, length_km: 1}
loads:
  - {bus: depot, p_mw: 0.24, q_mvar: 0.1}
  - {bus: school, p_mw: 0.15, q_mvar: 0.05}
  - {bus: square, p_mw: 0.27, q_mvar: 0.09}
  - {bus: mill, name: saw, p_mw: 0.21, q_mvar: 0.13, connection: delta}
  - {bus: mill, name: cottages, p_mw: 0.04, q_mvar: 0.01, phases: [2]}
  - {bus: dairy, p_mw: 0.18, q_mvar: 0.08}
  - {bus: church, p_mw: 0.06, q_mvar: 0.02}
  - {bus: terrace, p_mw: 0.11, q_mvar: 0.03}
  - {bus: market, p_mw: 0.12, q_mvar: 0.04}
  - {bus: lane, p_mw: 0.07, q_mvar: 0.02}
  - {bus: orchard, p_mw: 0.04, q_mvar: 0.01}
  - {bus: barns, p_mw: 0.03, q_mvar: 0.01}
  - {bus: hill, p_mw: 0.08, q_mvar: 0.03}
  - {bus: upland, p_mw: 0.1, q_mvar: 0.03}
  - {bus: pond, p_mw: 0.05, q_mvar: 0.02}
capacitors:
  - {name: square, bus: square, q_mvar: 0.6, steps: 3, position: 1}
regulators:
  - {name: bridge, from: bridge, to: mill, position: 2}
coordinates:  # in km
  - {bus: grid, x: 0, y: 0}
  - {bus: depot, x: 1.5, y: 0}
  - {bus: school, x: 3.4, y: 0.6}
  - {bus: square, x: 4.4, y: 0.6}
  - {bus: bridge, x: 6.3, y: 0}
  - {bus: mill, x: 7.8, y: 0}
  - {bus: fork, x: 9.7, y: 0.6}
  - {bus: dairy, x: 11.1, y: 0.1}
  - {bus: meadow, x: 12.1, y: 0.1}
  - {bus: church, x: 3.4, y: 1.6}
  - {bus: terrace, x: 2.8, y: 2.4}
  - {bus: market, x: 4.4, y: -0.4}
  - {bus: lane, x: 3.8, y: -1.2}
  - {bus: orchard, x: 7.8, y: -1.5}
  - {bus: barns, x: 8.6, y: -2.1}
  - {bus: hill, x: 9.7, y: 2.1}
  - {bus: upland, x: 10.9, y: 3}
  - {bus: pond, x: 11.1, y: -0.9}
