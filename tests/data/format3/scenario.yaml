# Written for format version 3. Do not edit: later versions must still open it.
format_version: 3
feeder: feeder.yaml
model: ac3
prices_per_mwh: {block: 37, buy: 45, sell: 19}
voltage: {tight_pu: [0.97, 1.03], loose_pu: [0.94, 1.06], alpha: 0.1, alpha_per: bus, substation_step_pu: 0.01}
pv:
  - {bus: no, name: roof, rating_mw: 1, phases: [1, 3]}
batteries:
  - {name: b, bus: Süd, power_mw: 0.1, energy_mwh: 0.2, wear_per_mwh: 2}
switching: {regulators: all, capacitors: [bank], cost_per_step: 0.001, max_steps: 2}
operation: {hold_minutes: 5}
