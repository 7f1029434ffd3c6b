# Written for format version 6. Do not edit: later versions must still open it.
format_version: 6
feeder: feeder.yaml
model: ac3
prices_per_mwh: {buy: 280, sell: 80}
voltage: {tight_pu: [0.94, 1.06], loose_pu: [0.9, 1.1], substation_pu: [1.03, 1.03]}
curtailment: fair
metering: {loads: phases, inverter_voltages: true, solar: output, delay_seconds: 60}
pv:
  - {name: a, bus: near, phases: [1], rating_mw: 0.005}
  - {name: b, bus: far, phases: [1], rating_mw: 0.002}
  - {name: c, bus: far, phases: [2], rating_mw: 0.005}
