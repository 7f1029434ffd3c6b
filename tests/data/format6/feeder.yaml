# Written for format version 6. Do not edit: later versions must still open it.
format_version: 6
base_kv: 0.4
substation: kiosk
substation_pu: 1.03
lines:
  - {from: kiosk, to: near, r_ohm: 0.15, x_ohm: 0.03, r0_ohm: 0.6, x0_ohm: 0.12}
  - {from: near, to: far, r_ohm: 0.1, x_ohm: 0.02, r0_ohm: 0.4, x0_ohm: 0.08}
loads:
  - {name: one, bus: near, phases: [1], p_mw: 0.0005, q_mvar: 0.0001}
  - {name: two, bus: far, phases: [1], p_mw: 0.0005, q_mvar: 0.0001}
  - {name: three, bus: far, phases: [2], p_mw: 0.0005, q_mvar: 0.0001}
