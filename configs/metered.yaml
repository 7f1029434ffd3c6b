# Scenario 1 on the exact model, with the meters that a real site has. See docs/metering.md.
format_version: 2
extends: scenario1.yaml
model: ac
metering:
  loads: total  # load_total_mw and load_total_mvar
  impedance_error: 0.05
  delay_seconds: 6
