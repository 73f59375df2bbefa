# RTS-GMLC with five DSOs. docs/real-systems.md says where to put the system's data.
# The transmission system is as published. The DSOs come on top of its load, and are assumed.
format_version: 1
name: rts-gmlc
description: RTS-GMLC with five DSOs, at its own fuel prices
currency: USD
start: '2020-07-05'
days: 1

market:
  price_floor: 0
  price_cap: 150
  reserve_price_cap: 30
  fixed_tariff: 35
  value_of_lost_load: 10000
  reserve_shortfall_cost: 1000

transmission:
  grid: RTS-GMLC
  tap_range_percent: 10
  plant_power_factor: 0.95

dsos:
# Eight town feeders with rooftop PV, batteries and cooling that can wait.
- name: town
  bus: [118, 218]
  grid: case33bw
  scale: 8
  head_vm_pu: 1.04
  transformer: {rating_mva: 8}
  load: {profile: residential}
  pv:
  - {name: rooftops, bus: 13, capacity_mw: 1.5, max_mvar: 0.4}
  storage:
  - {name: battery, bus: 30, capacity_mwh: 2, max_mw: 0.5, discharge_cost_per_mwh: 2,
     charge_efficiency: 0.95, discharge_efficiency: 0.95}
  flexible_loads:
  - {name: cooling, bus: 23, min_mw: 0.3, max_mw: 0.9, benefit_per_mwh: 45, reserve_cost: 3}

# Five long feeders whose first line is too weak for the evening peak.
- name: rural
  bus: 106
  grid: case33bw
  scale: 5
  head_vm_pu: 1.04
  transformer: {rating_mva: 8}
  branch_ratings_mva: {0-1: 4.2}
  load: {profile: residential}
  generators:
  - {name: diesel, bus: 29, max_mw: 1.5, cost_per_mwh: 120, max_mvar: 0.6}
  pv:
  - {name: solar_farm, bus: 17, capacity_mw: 2, max_mvar: 0.5}

# Works with their own gas plant, which can export.
- name: industry
  bus: 313
  connection_mw: 80
  load: {peak_mw: 40, profile: commercial}
  generators:
  - {name: chp, min_mw: 10, max_mw: 70, cost_per_mwh: 22,
     cost_steps: [{above_mw: 40, cost_per_mwh: 29}]}
  flexible_loads:
  - {name: furnace, min_mw: 5, max_mw: 25, benefit_per_mwh: 60, reserve_cost: 5}

# Irrigation beside a solar park.
- name: valley
  bus: 320
  connection_mw: 50
  load: {peak_mw: 15, profile: commercial}
  pv:
  - {name: solar_park, capacity_mw: 40}
  flexible_loads:
  - {name: pumps, min_mw: 0, max_mw: 10, benefit_per_mwh: 25, reserve_cost: 2}
