# Prices are on the scale of case30's costs: about 2 to 5 per MWh.
format_version: 1
name: ieee30
description: IEEE 30-bus with two wind farms and three unlike DSOs
start: '2026-04-15'
days: 1
seed: 1

market:
  price_floor: 0
  price_cap: 8
  export_price_ratio: 0.9
  reserve_price_cap: 5
  fixed_tariff: 4.5
  reserve_coverage: 0.95
  value_of_lost_load: 200
  reserve_shortfall_cost: 10

wind_error:  # of about the size and shape of Belgium's in 2023, without its bias
  std: [0.02, 0.07, 0.095, 0.085, 0.05, 0.03]
  tail_degrees: 6
  autocorrelation: 0.89
  farm_correlation: 0.5

transmission:
  grid: case30
  load: {peak_mw: 175, profile: system}
  generators:  # limits and fuel costs are those of case30; the rest is assumed
  - {name: g1, bus: 1, vm_pu: 1.04, min_mw: 16, max_mw: 80, cost_per_mwh: 2, quadratic_cost: 0.02,
     no_load_cost_per_h: 6, start_up_cost: 60, reserve_cost: 1, ramp_mw_per_h: 60, min_up_h: 6, min_down_h: 4}
  - {name: g2, bus: 2, vm_pu: 1.04, min_mw: 16, max_mw: 80, cost_per_mwh: 1.75, quadratic_cost: 0.0175,
     no_load_cost_per_h: 6, start_up_cost: 60, reserve_cost: 1, ramp_mw_per_h: 60, min_up_h: 6, min_down_h: 4}
  - {name: g22, bus: 22, vm_pu: 1.04, min_mw: 8, max_mw: 50, cost_per_mwh: 1, quadratic_cost: 0.0625,
     no_load_cost_per_h: 4, start_up_cost: 30, reserve_cost: 1.2, ramp_mw_per_h: 100, min_up_h: 3, min_down_h: 2}
  - {name: g27, bus: 27, vm_pu: 1.04, min_mw: 8, max_mw: 55, cost_per_mwh: 3.25, quadratic_cost: 0.00834,
     no_load_cost_per_h: 4, start_up_cost: 30, reserve_cost: 1.2, ramp_mw_per_h: 110, min_up_h: 3, min_down_h: 2}
  - {name: g23, bus: 23, vm_pu: 1.04, min_mw: 4, max_mw: 30, cost_per_mwh: 3, quadratic_cost: 0.025,
     no_load_cost_per_h: 2, start_up_cost: 10, reserve_cost: 1.5}
  - {name: g13, bus: 13, vm_pu: 1.04, min_mw: 4, max_mw: 40, cost_per_mwh: 3, quadratic_cost: 0.025,
     no_load_cost_per_h: 2, start_up_cost: 10, reserve_cost: 1.5}
  wind_farms:
  - {name: wind_4, bus: 4, capacity_mw: 40, forecast: wind}
  - {name: wind_6, bus: 6, capacity_mw: 30, forecast: wind}

dsos:
# A 6-bus microgrid that imports.
- name: town
  bus: 5
  grid:
    voltage_kv: 20
    buses:
    - {name: 1}
    - {name: 2, load_mw: 3, load_mvar: 0.9}
    - {name: 3, load_mw: 2.5, load_mvar: 0.7}
    - {name: 4, load_mw: 2, load_mvar: 0.6}
    - {name: 5, load_mw: 3, load_mvar: 0.9}
    - {name: 6, load_mw: 2, load_mvar: 0.6}
    lines:
    - {from_bus: 1, to_bus: 2, r_ohm: 0.08, x_ohm: 0.12, rating_mva: 35}
    - {from_bus: 2, to_bus: 3, r_ohm: 0.12, x_ohm: 0.16, rating_mva: 20}
    - {from_bus: 3, to_bus: 4, r_ohm: 0.16, x_ohm: 0.18, rating_mva: 15}
    - {from_bus: 2, to_bus: 5, r_ohm: 0.12, x_ohm: 0.16, rating_mva: 20}
    - {from_bus: 5, to_bus: 6, r_ohm: 0.16, x_ohm: 0.18, rating_mva: 15}
  transformer: {rating_mva: 40, boost_percent: 2.5}
  load: {peak_mw: 12.5, profile: residential}
  generators:
  - {name: chp, bus: 4, max_mw: 10, cost_per_mwh: 4, quadratic_cost: 0.07}
  storage:
  - {name: battery, bus: 6, capacity_mwh: 10, max_mw: 5, holding_cost: 0.01,
     charge_efficiency: 0.95, discharge_efficiency: 0.95}
  flexible_loads:
  - {name: process_heat, bus: 3, min_mw: 6.6, max_mw: 12, benefit_per_mwh: 6,
     reserve_cost: 0.4, reserve_quadratic_cost: 0.3}

# Cheap generation and PV: it exports enough to move the price.
- name: valley
  bus: 12
  grid: single_bus
  connection_mw: 50
  load: {peak_mw: 7, profile: commercial}
  generators:
  - {name: biomass, max_mw: 50, cost_per_mwh: 2.6, quadratic_cost: 0.009}
  pv:
  - {name: solar_park, capacity_mw: 10}
  flexible_loads:
  - {name: pumps, min_mw: 0, max_mw: 3, benefit_per_mwh: 3, reserve_cost: 0.2, reserve_quadratic_cost: 0.2}

# A 33-bus feeder whose first line is too weak for the evening peak.
- name: rural
  bus: 19
  grid: case33bw
  branch_ratings_mva: {0-1: 3.9}
  transformer: {rating_mva: 10, boost_percent: 5}
  load: {profile: residential}
  generators:
  - {name: diesel, bus: 29, max_mw: 1.5, cost_per_mwh: 8.5, quadratic_cost: 0.5}
  pv:
  - {name: rooftops, bus: 13, capacity_mw: 1.5, max_mvar: 0.4}
  storage:
  - {name: battery, bus: 30, capacity_mwh: 2, max_mw: 0.5, holding_cost: 0.01,
     charge_efficiency: 0.95, discharge_efficiency: 0.95}
  flexible_loads:
  - {name: heat_pumps, bus: 23, min_mw: 0.3, max_mw: 0.9, benefit_per_mwh: 9,
     reserve_cost: 0.3, reserve_quadratic_cost: 0.5}
