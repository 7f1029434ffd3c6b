# Written for format version 3. Do not edit: later versions must still open it.
format_version: 3
base_kv: 10
substation: sub
lines:
  - {from: sub, to: 01, r_ohm: 0.5, x_ohm: 1.0, r0_ohm: 1.0, x0_ohm: 3.0, limit_mva: 4, length_km: 2}
  - {from: 01, to: no, r_ohm: 1.5, x_ohm: 0.75}
  - {from: sub, to: no, r_ohm: 6.0, x_ohm: 5.0}
  - {from: 01, to: Süd, r_ohm: 2.0, x_ohm: 1.0, phases: [2]}
loads:
  - {bus: 01, p_mw: 0.4, q_mvar: 0.15, connection: delta}
  - {bus: no, p_mw: 0.4, q_mvar: 0.1}
  - {bus: Süd, p_mw: 0.2, q_mvar: 0.08}
capacitors:
  - {name: bank, bus: no, q_mvar: 0.3, steps: 2, position: 1}
regulators:
  - {name: reg, from: 01, to: Süd, position: 1}
