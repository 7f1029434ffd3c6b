# A street with 5 kW of PV on every roof, whose inverters report their voltages. See docs/streets.md.
# street_sun.csv holds half an hour of generated clouds, and street_households.csv generated households.
format_version: 6
feeder: ../feeders/street.yaml
model: ac3
prices_per_mwh: {buy: 280, sell: 80}
voltage:
  tight_pu: [0.94, 1.05]
  loose_pu: [0.9, 1.1]
  substation_pu: [1.02, 1.02]  # the transformer has no tap changer
curtailment: fair
metering:
  loads: total
  inverter_voltages: true  # pv_<name>_voltage_pu
  solar: output
  impedance_error: 0.05
  delay_seconds: 10
pv:
  - {name: roof1, bus: pole1, phases: [1], rating_mw: 0.005, inverter_mva: 0.0055}
  - {name: roof2, bus: pole1, phases: [2], rating_mw: 0.005, inverter_mva: 0.0055}
  - {name: roof3, bus: pole2, phases: [1], rating_mw: 0.005, inverter_mva: 0.0055}
  - {name: roof4, bus: pole2, phases: [3], rating_mw: 0.005, inverter_mva: 0.0055}
  - {name: roof5, bus: pole3, phases: [2], rating_mw: 0.005, inverter_mva: 0.0055}
  - {name: roof6, bus: pole3, phases: [3], rating_mw: 0.005, inverter_mva: 0.0055}
  - {name: roof7, bus: pole4, phases: [1], rating_mw: 0.005, inverter_mva: 0.0055}
  - {name: roof8, bus: pole4, phases: [2], rating_mw: 0.005, inverter_mva: 0.0055}
  - {name: roof9, bus: pole4, phases: [3], rating_mw: 0.005, inverter_mva: 0.0055}
  - {name: roof10, bus: pole5, phases: [1], rating_mw: 0.005, inverter_mva: 0.0055}
  - {name: roof11, bus: pole5, phases: [2], rating_mw: 0.005, inverter_mva: 0.0055}
  - {name: roof12, bus: pole6, phases: [1], rating_mw: 0.005, inverter_mva: 0.0055}
  - {name: roof13, bus: pole6, phases: [2], rating_mw: 0.005, inverter_mva: 0.0055}
  - {name: roof14, bus: pole6, phases: [3], rating_mw: 0.005, inverter_mva: 0.0055}
  - {name: roof15, bus: close1, phases: [1], rating_mw: 0.005, inverter_mva: 0.0055}
  - {name: roof16, bus: close1, phases: [3], rating_mw: 0.005, inverter_mva: 0.0055}
  - {name: roof17, bus: close2, phases: [1], rating_mw: 0.005, inverter_mva: 0.0055}
  - {name: roof18, bus: close2, phases: [2], rating_mw: 0.005, inverter_mva: 0.0055}
  - {name: roof19, bus: close2, phases: [3], rating_mw: 0.005, inverter_mva: 0.0055}
