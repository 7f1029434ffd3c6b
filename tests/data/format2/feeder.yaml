# Written for format version 2. Do not edit: later versions must still open it.
format_version: 1
base_kv: 10
substation: sub
substation_pu: 1.02
lines:
  - {from: sub, to: 01, r_ohm: 0.5, x_ohm: 1.0, limit_mva: 4}
  - {from: no, to: 01, r_ohm: 1.5, x_ohm: 0.75}
  - {from: 01, to: Süd, r_ohm: 2.0, x_ohm: 1e-3}
loads:
  - {bus: 01, p_mw: 0.1, q_mvar: 0.05}
  - {bus: no, p_mw: 0.3, q_mvar: 0.06}
  - {bus: Süd, p_mw: 0.6, q_mvar: 0.24}
capacitors:
  - {bus: no, q_mvar: 0.15}
