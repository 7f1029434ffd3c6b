# Written for format version 2. Do not edit: later versions must still open it.
format_version: 2
feeder: feeder.yaml
ratings_mva: {01: 5}
prices_per_mwh: {block: 20, buy: 45, sell: -5}
block_limits_mw: [-1, 2]
voltage: {tight_pu: [0.98, 1.02], loose_pu: [0.95, 1.05], alpha: 0.1}
pv:
  - {bus: no, name: roof, rating_mw: 3, max_mvar: 1}
measurements:
  columns:
    load_total_mw: {from: Last, unit: kW}
metering: {loads: total, voltages: [Süd], impedance_error: 0.05, delay_seconds: 60}
