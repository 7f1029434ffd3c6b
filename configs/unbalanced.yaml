# A small unbalanced feeder, with the promise made for every phase. See docs/phases.md.
# A plan made with `--model ac` keeps the band on the balanced equivalent, and leaves it phase by phase.
format_version: 3
feeder: ../feeders/village.yaml
model: ac3
prices_per_mwh: {block: 37, buy: 45, sell: 19}
voltage:
  tight_pu: [0.965, 1.035]
  loose_pu: [0.92, 1.08]
  substation_pu: [0.97, 1.05]
pv:
  - {bus: meadow, rating_mw: 1.2, inverter_mva: 1.3}  # on all three phases
  - {bus: barns, phases: [3], rating_mw: 0.3, inverter_mva: 0.33}
  - {bus: square, phases: [2], rating_mw: 0.15, inverter_mva: 0.165}
diesel:
  - {bus: dairy, max_mw: 0.2, cost_per_mwh: 30, cost_per_mw2h: 60}
metering:
  loads: total  # load_total_mw and load_total_mvar
  voltages: [upland]  # voltage_upland_1_pu
  impedance_error: 0.05
  delay_seconds: 6
# To let the plan choose the regulator's tap and the bank's steps too:
# switching: {regulators: all, capacitors: all, cost_per_step: 0.05}
