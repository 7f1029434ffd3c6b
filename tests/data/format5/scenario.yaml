# Written for format version 5. Do not edit: later versions must still open it.
format_version: 5
feeder: feeder.yaml
prices_per_mwh: {block: 80, buy: 90, sell: 70}
voltage: {tight_pu: [0.95, 1.05], loose_pu: [0.9, 1.1]}
pv:
  - {bus: farm, name: roof, rating_mw: 2, inverter_mva: 2.4}
batteries:
  - {name: b, bus: mill, power_mw: 0.5, energy_mwh: 1, initial_soc: 0.6, discharge_to_grid: false}
flexible_loads:
  - {name: pump, bus: farm, max_mw: 0.2, needs: [{energy_mwh: 0.15, from: "12:00", by: "13:00"}]}
  - {name: vans, bus: mill, max_mw: 0.3, needs: needs.csv, shortfall_per_mwh: 2000}
grid_connection:
  export_limit_mw: 0.5
  import_limit_mw: 2
  demand_charge: {per_mw: 12000, minutes: 5, peak_so_far_mw: 0.3}
operation:
  timezone: Europe/London
  prices: prices.csv
