# A low-voltage street of 19 houses, made up for gts. Each house is on one phase of a four-wire cable.
format_version: 3
base_kv: 0.4
substation: grid
substation_pu: 1.02
lines:
  # The impedance of a 160 kVA transformer, as its low side sees it.
  - {from: grid, to: kiosk, r_ohm: 0.013, x_ohm: 0.038, r0_ohm: 0.013, x0_ohm: 0.038}
  # Spans of 50 m at 0.45 + j0.08 ohm/km, and 1.8 + j0.33 in the zero sequence.
  - {from: kiosk, to: pole1, r_ohm: 0.0225, x_ohm: 0.004, r0_ohm: 0.09, x0_ohm: 0.0165, length_km: 0.05}
  - {from: pole1, to: pole2, r_ohm: 0.0225, x_ohm: 0.004, r0_ohm: 0.09, x0_ohm: 0.0165, length_km: 0.05}
  - {from: pole2, to: pole3, r_ohm: 0.0225, x_ohm: 0.004, r0_ohm: 0.09, x0_ohm: 0.0165, length_km: 0.05}
  - {from: pole3, to: pole4, r_ohm: 0.0225, x_ohm: 0.004, r0_ohm: 0.09, x0_ohm: 0.0165, length_km: 0.05}
  - {from: pole4, to: pole5, r_ohm: 0.0225, x_ohm: 0.004, r0_ohm: 0.09, x0_ohm: 0.0165, length_km: 0.05}
  - {from: pole5, to: pole6, r_ohm: 0.0225, x_ohm: 0.004, r0_ohm: 0.09, x0_ohm: 0.0165, length_km: 0.05}
  - {from: pole2, to: close1, r_ohm: 0.0225, x_ohm: 0.004, r0_ohm: 0.09, x0_ohm: 0.0165, length_km: 0.05}
  - {from: close1, to: close2, r_ohm: 0.0225, x_ohm: 0.004, r0_ohm: 0.09, x0_ohm: 0.0165, length_km: 0.05}
loads:
  - {name: house1, bus: pole1, phases: [1], p_mw: 0.0005, q_mvar: 0.00015}
  - {name: house2, bus: pole1, phases: [2], p_mw: 0.0005, q_mvar: 0.00015}
  - {name: house3, bus: pole2, phases: [1], p_mw: 0.0005, q_mvar: 0.00015}
  - {name: house4, bus: pole2, phases: [3], p_mw: 0.0005, q_mvar: 0.00015}
  - {name: house5, bus: pole3, phases: [2], p_mw: 0.0005, q_mvar: 0.00015}
  - {name: house6, bus: pole3, phases: [3], p_mw: 0.0005, q_mvar: 0.00015}
  - {name: house7, bus: pole4, phases: [1], p_mw: 0.0005, q_mvar: 0.00015}
  - {name: house8, bus: pole4, phases: [2], p_mw: 0.0005, q_mvar: 0.00015}
  - {name: house9, bus: pole4, phases: [3], p_mw: 0.0005, q_mvar: 0.00015}
  - {name: house10, bus: pole5, phases: [1], p_mw: 0.0005, q_mvar: 0.00015}
  - {name: house11, bus: pole5, phases: [2], p_mw: 0.0005, q_mvar: 0.00015}
  - {name: house12, bus: pole6, phases: [1], p_mw: 0.0005, q_mvar: 0.00015}
  - {name: house13, bus: pole6, phases: [2], p_mw: 0.0005, q_mvar: 0.00015}
  - {name: house14, bus: pole6, phases: [3], p_mw: 0.0005, q_mvar: 0.00015}
  - {name: house15, bus: close1, phases: [1], p_mw: 0.0005, q_mvar: 0.00015}
  - {name: house16, bus: close1, phases: [3], p_mw: 0.0005, q_mvar: 0.00015}
  - {name: house17, bus: close2, phases: [1], p_mw: 0.0005, q_mvar: 0.00015}
  - {name: house18, bus: close2, phases: [2], p_mw: 0.0005, q_mvar: 0.00015}
  - {name: house19, bus: close2, phases: [3], p_mw: 0.0005, q_mvar: 0.00015}
