# SimBench's urban 110 kV grid with two 20 kV grids, each on its own load, wind and PV profiles.
# SimBench has no costs. The plants, stores and flexible loads below, and all prices, are
# assumptions, which docs/real-systems.md derives.
format_version: 1
name: simbench
description: A 110 kV region and two 20 kV grids from SimBench, at assumed prices in euros
currency: EUR
start: '2026-01-20'
timezone: Europe/Berlin
seed: 1

market:
  price_floor: 0
  price_cap: 150
  fixed_tariff: 100
  reserve_coverage: 0.9
  reserve_price_cap: 30
  reserve_shortfall_cost: 200
  value_of_lost_load: 10000
  balancing_minutes: 60

wind_error: {std: 0.06}
load_error: {std: 0.02}

transmission:
  grid: 1-HV-urban--0-no_sw
  generators:
  # The 220 kV grid, as a supply whose price rises from 70 to 160 over 300 MW.
  - {name: import, bus: EHV Bus 1865, max_mw: 300, cost_per_mwh: 70, quadratic_cost: 0.15,
     reserve_cost: 12, must_run: true}
  - {name: heating plant, bus: HV2 Bus 83, min_mw: 30, max_mw: 80, cost_per_mwh: 65,
     no_load_cost_per_h: 750, start_up_cost: 5000, ramp_mw_per_h: 60, min_up_h: 4, min_down_h: 3,
     start_notice_h: 2, reserve_cost: 8, initially_on: false, min_mvar: -25, max_mvar: 40}
  - {name: gas turbine, bus: HV2 Bus 195, min_mw: 10, max_mw: 40, cost_per_mwh: 125,
     no_load_cost_per_h: 400, start_up_cost: 1000, reserve_cost: 5, initially_on: false,
     min_mvar: -12, max_mvar: 20}
  flexible_loads:
  # What the 220 kV grid pays for a surplus.
  - {name: export, bus: EHV Bus 1865, max_mw: 300, benefit_per_mwh: 60, reserve_cost: 12}

dsos:
- name: rural
  bus: HV2 Bus 1
  grid: 1-MV-rural--0-no_sw
  generators:
  - {name: biogas, bus: MV1.101 Bus 5, max_mw: 2, cost_per_mwh: 75, quadratic_cost: 10}
  storage:
  - {name: battery, bus: MV1.101 Bus 4, capacity_mwh: 4, max_mw: 2, charge_efficiency: 0.94,
     discharge_efficiency: 0.94, discharge_cost_per_mwh: 5}
- name: commercial
  bus: HV2 Bus 7
  grid: 1-MV-comm--0-no_sw
  generators:
  - {name: gas engines, bus: MV4.101 Bus 95, max_mw: 4, cost_per_mwh: 85, quadratic_cost: 5}
  flexible_loads:
  - {name: electric boiler, bus: MV4.101 Bus 96, max_mw: 2, benefit_per_mwh: 54, reserve_cost: 3}
