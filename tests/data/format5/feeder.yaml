# Written for format version 5. Do not edit: later versions must still open it.
format_version: 5
base_kv: 12
substation: grid
lines:
  - {from: grid, to: mill, r_ohm: 0.8, x_ohm: 1.2, limit_mva: 5}
  - {from: mill, to: farm, r_ohm: 1.5, x_ohm: 0.9}
loads:
  - {bus: mill, p_mw: 0.9, q_mvar: 0.4}
  - {bus: farm, p_mw: 0.2, q_mvar: 0.05}
capacitors:
  - {bus: mill, q_mvar: 0.3}
