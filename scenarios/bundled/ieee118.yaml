# Prices are on the scale of case118's costs: about 30 to 45 per MWh.
format_version: 1
name: ieee118
description: IEEE 118-bus with three wind farms and 20 DSOs, no two alike
start: '2026-04-15'
days: 1
seed: 1

market:
  price_floor: 0
  price_cap: 80
  export_price_ratio: 0.9
  reserve_price_cap: 30
  fixed_tariff: 42
  reserve_coverage: 0.95
  value_of_lost_load: 2000
  reserve_shortfall_cost: 100

wind_error: {std: 0.08, autocorrelation: 0.9, farm_correlation: 0.5}

transmission:
  grid: case118
  load: {profile: system}
  branch_ratings_mva: {  # case118 has none; these are assumed for its 345 kV grid and main lines
    4-5: 175, 8-9: 500, 9-10: 500, 15-17: 175, 23-25: 175, 25-27: 175, 8-30: 400, 26-30: 400,
    30-38: 400, 60-61: 175, 63-64: 400, 38-65: 400, 64-65: 400, 69-70: 175, 69-75: 175,
    89-92: 175, 100-103: 175, 8-5: 500, 26-25: 400, 30-17: 400, 38-37: 400, 63-59: 400,
    64-61: 400, 65-66: 400, 65-68: 400, 81-68: 400, 81-80: 400, 116-68: 400}
  generators:  # largest outputs and fuel costs are those of case118; the rest is assumed
  - &large
    {name: g69, bus: 69, max_mw: 805.2, quadratic_cost: 0.01936, min_mw: 161, ramp_mw_per_h: 322,
     cost_per_mwh: 20, no_load_cost_per_h: 300, start_up_cost: 8000, reserve_cost: 8,
     min_up_h: 8, min_down_h: 6}
  - {<<: *large, name: g89, bus: 89, max_mw: 707, quadratic_cost: 0.01647, min_mw: 141, ramp_mw_per_h: 283}
  - {<<: *large, name: g80, bus: 80, max_mw: 577, quadratic_cost: 0.02096, min_mw: 115, ramp_mw_per_h: 231}
  - {<<: *large, name: g10, bus: 10, max_mw: 550, quadratic_cost: 0.02222, min_mw: 110, ramp_mw_per_h: 220}
  - {<<: *large, name: g66, bus: 66, max_mw: 492, quadratic_cost: 0.02551, min_mw: 98, ramp_mw_per_h: 197}
  - {<<: *large, name: g65, bus: 65, max_mw: 491, quadratic_cost: 0.02558, min_mw: 98, ramp_mw_per_h: 196}
  - {<<: *large, name: g26, bus: 26, max_mw: 414, quadratic_cost: 0.03185, min_mw: 83, ramp_mw_per_h: 166}
  - {<<: *large, name: g100, bus: 100, max_mw: 352, quadratic_cost: 0.03968, min_mw: 70, ramp_mw_per_h: 141}
  - {<<: *large, name: g25, bus: 25, max_mw: 320, quadratic_cost: 0.04545, min_mw: 64, ramp_mw_per_h: 128}
  - {<<: *large, name: g49, bus: 49, max_mw: 304, quadratic_cost: 0.04902, min_mw: 61, ramp_mw_per_h: 122}
  - {<<: *large, name: g61, bus: 61, max_mw: 260, quadratic_cost: 0.0625, min_mw: 52, ramp_mw_per_h: 104}
  - {<<: *large, name: g59, bus: 59, max_mw: 255, quadratic_cost: 0.06452, min_mw: 51, ramp_mw_per_h: 102}
  - &small
    {name: g12, bus: 12, max_mw: 185, quadratic_cost: 0.1176,
     min_mw: 3, cost_per_mwh: 20, no_load_cost_per_h: 60, start_up_cost: 500, reserve_cost: 9,
     min_up_h: 3, min_down_h: 2}
  - {<<: *small, name: g54, bus: 54, max_mw: 148, quadratic_cost: 0.2083}
  - {<<: *small, name: g103, bus: 103, max_mw: 140, quadratic_cost: 0.25}
  - {<<: *small, name: g111, bus: 111, max_mw: 136, quadratic_cost: 0.2778}
  - {<<: *small, name: g46, bus: 46, max_mw: 119, quadratic_cost: 0.5263}
  - {<<: *small, name: g31, bus: 31, max_mw: 107, quadratic_cost: 1.429}
  - {<<: *small, name: g87, bus: 87, max_mw: 104, quadratic_cost: 2.5}
  - &peaker
    {name: g1, bus: 1,
     min_mw: 20, max_mw: 100, cost_per_mwh: 40, quadratic_cost: 0.01, no_load_cost_per_h: 40,
     start_up_cost: 200, reserve_cost: 10, initially_on: false}
  - {<<: *peaker, name: g4, bus: 4}
  - {<<: *peaker, name: g6, bus: 6}
  - {<<: *peaker, name: g8, bus: 8}
  - {<<: *peaker, name: g15, bus: 15}
  - {<<: *peaker, name: g18, bus: 18}
  - {<<: *peaker, name: g19, bus: 19}
  - {<<: *peaker, name: g24, bus: 24}
  - {<<: *peaker, name: g27, bus: 27}
  - {<<: *peaker, name: g32, bus: 32}
  - {<<: *peaker, name: g34, bus: 34}
  - {<<: *peaker, name: g36, bus: 36}
  - {<<: *peaker, name: g40, bus: 40}
  - {<<: *peaker, name: g42, bus: 42}
  - {<<: *peaker, name: g55, bus: 55}
  - {<<: *peaker, name: g56, bus: 56}
  - {<<: *peaker, name: g62, bus: 62}
  - {<<: *peaker, name: g70, bus: 70}
  - {<<: *peaker, name: g72, bus: 72}
  - {<<: *peaker, name: g73, bus: 73}
  - {<<: *peaker, name: g74, bus: 74}
  - {<<: *peaker, name: g76, bus: 76}
  - {<<: *peaker, name: g77, bus: 77}
  - {<<: *peaker, name: g85, bus: 85}
  - {<<: *peaker, name: g90, bus: 90}
  - {<<: *peaker, name: g91, bus: 91}
  - {<<: *peaker, name: g92, bus: 92}
  - {<<: *peaker, name: g99, bus: 99}
  - {<<: *peaker, name: g104, bus: 104}
  - {<<: *peaker, name: g105, bus: 105}
  - {<<: *peaker, name: g107, bus: 107}
  - {<<: *peaker, name: g110, bus: 110}
  - {<<: *peaker, name: g112, bus: 112}
  - {<<: *peaker, name: g113, bus: 113}
  - {<<: *peaker, name: g116, bus: 116}
  wind_farms:
  - {name: wind_17, bus: 17, capacity_mw: 300, forecast: wind}
  - {name: wind_59, bus: 59, capacity_mw: 300, forecast: wind}
  - {name: wind_94, bus: 94, capacity_mw: 200, forecast: wind}

dsos:
# Eight 6-bus microgrids that import.
- name: town_1
  bus: 1
  grid: &town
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
  load: {peak_mw: 11, profile: residential}
  generators: [{name: chp, bus: 4, max_mw: 6, cost_per_mwh: 39, quadratic_cost: 0.7}]
  storage:
  - {name: battery, bus: 6, capacity_mwh: 10, max_mw: 5, holding_cost: 0.1,
     charge_efficiency: 0.95, discharge_efficiency: 0.95}
  flexible_loads:
  - {name: process_heat, bus: 3, min_mw: 6.5, max_mw: 10.5, benefit_per_mwh: 56,
     reserve_cost: 3, reserve_quadratic_cost: 2}
- name: town_11
  bus: 11
  grid: *town
  transformer: {rating_mva: 40, boost_percent: 2.5}
  load: {peak_mw: 14.5, profile: residential}
  generators: [{name: chp, bus: 4, max_mw: 10, cost_per_mwh: 43, quadratic_cost: 0.7}]
  storage:
  - {name: battery, bus: 6, capacity_mwh: 8, max_mw: 4, holding_cost: 0.1,
     charge_efficiency: 0.95, discharge_efficiency: 0.95}
  flexible_loads:
  - {name: process_heat, bus: 3, min_mw: 4, max_mw: 8, benefit_per_mwh: 65,
     reserve_cost: 3, reserve_quadratic_cost: 2}
- name: town_15
  bus: 15
  grid: *town
  transformer: {rating_mva: 40, boost_percent: 2.5}
  load: {peak_mw: 14, profile: residential}
  generators: [{name: chp, bus: 4, max_mw: 6, cost_per_mwh: 43, quadratic_cost: 0.6}]
  storage:
  - {name: battery, bus: 6, capacity_mwh: 10, max_mw: 5, holding_cost: 0.1,
     charge_efficiency: 0.95, discharge_efficiency: 0.95}
  flexible_loads:
  - {name: process_heat, bus: 3, min_mw: 6.5, max_mw: 11.5, benefit_per_mwh: 56,
     reserve_cost: 3, reserve_quadratic_cost: 2}
- name: town_27
  bus: 27
  grid: *town
  transformer: {rating_mva: 40, boost_percent: 2.5}
  load: {peak_mw: 10, profile: commercial}
  generators: [{name: chp, bus: 4, max_mw: 10, cost_per_mwh: 39, quadratic_cost: 0.7}]
  storage:
  - {name: battery, bus: 6, capacity_mwh: 6, max_mw: 3, holding_cost: 0.1,
     charge_efficiency: 0.95, discharge_efficiency: 0.95}
  flexible_loads:
  - {name: process_heat, bus: 3, min_mw: 6.5, max_mw: 11.5, benefit_per_mwh: 58,
     reserve_cost: 3, reserve_quadratic_cost: 2}
- name: town_42
  bus: 42
  grid: *town
  transformer: {rating_mva: 40, boost_percent: 2.5}
  load: {peak_mw: 11.5, profile: residential}
  generators: [{name: chp, bus: 4, max_mw: 10, cost_per_mwh: 44, quadratic_cost: 0.5}]
  storage:
  - {name: battery, bus: 6, capacity_mwh: 6, max_mw: 3, holding_cost: 0.1,
     charge_efficiency: 0.95, discharge_efficiency: 0.95}
  flexible_loads:
  - {name: process_heat, bus: 3, min_mw: 5, max_mw: 10, benefit_per_mwh: 53,
     reserve_cost: 3, reserve_quadratic_cost: 2}
- name: town_54
  bus: 54
  grid: *town
  transformer: {rating_mva: 40, boost_percent: 2.5}
  load: {peak_mw: 10.5, profile: residential}
  generators: [{name: chp, bus: 4, max_mw: 6, cost_per_mwh: 39, quadratic_cost: 0.8}]
  storage:
  - {name: battery, bus: 6, capacity_mwh: 8, max_mw: 4, holding_cost: 0.1,
     charge_efficiency: 0.95, discharge_efficiency: 0.95}
  flexible_loads:
  - {name: process_heat, bus: 3, min_mw: 4, max_mw: 8, benefit_per_mwh: 54,
     reserve_cost: 3, reserve_quadratic_cost: 2}
- name: town_74
  bus: 74
  grid: *town
  transformer: {rating_mva: 40, boost_percent: 2.5}
  load: {peak_mw: 12, profile: residential}
  generators: [{name: chp, bus: 4, max_mw: 6, cost_per_mwh: 38, quadratic_cost: 0.9}]
  storage:
  - {name: battery, bus: 6, capacity_mwh: 6, max_mw: 3, holding_cost: 0.1,
     charge_efficiency: 0.95, discharge_efficiency: 0.95}
  flexible_loads:
  - {name: process_heat, bus: 3, min_mw: 5, max_mw: 9, benefit_per_mwh: 64,
     reserve_cost: 3, reserve_quadratic_cost: 2}
- name: town_90
  bus: 90
  grid: *town
  transformer: {rating_mva: 40, boost_percent: 2.5}
  load: {peak_mw: 10.5, profile: residential}
  generators: [{name: chp, bus: 4, max_mw: 10, cost_per_mwh: 42, quadratic_cost: 0.6}]
  storage:
  - {name: battery, bus: 6, capacity_mwh: 6, max_mw: 3, holding_cost: 0.1,
     charge_efficiency: 0.95, discharge_efficiency: 0.95}
  flexible_loads:
  - {name: process_heat, bus: 3, min_mw: 6.5, max_mw: 11.5, benefit_per_mwh: 54,
     reserve_cost: 3, reserve_quadratic_cost: 2}

# Six industrial areas that often export.
- name: works_19
  bus: 19
  connection_mw: 80
  load: {peak_mw: 33, profile: commercial}
  generators: [{name: cogeneration, max_mw: 80, cost_per_mwh: 29, quadratic_cost: 0.08}]
  pv: [{name: solar_park, capacity_mw: 10}]
  flexible_loads:
  - {name: electrolyser, max_mw: 10, benefit_per_mwh: 38, reserve_cost: 2, reserve_quadratic_cost: 0.5}
- name: works_34
  bus: 34
  connection_mw: 60
  load: {peak_mw: 32, profile: commercial}
  generators: [{name: cogeneration, max_mw: 60, cost_per_mwh: 27, quadratic_cost: 0.06}]
  pv: [{name: solar_park, capacity_mw: 10}]
  flexible_loads:
  - {name: electrolyser, max_mw: 6, benefit_per_mwh: 38, reserve_cost: 2, reserve_quadratic_cost: 0.5}
- name: works_49
  bus: 49
  connection_mw: 60
  load: {peak_mw: 18, profile: commercial}
  generators: [{name: cogeneration, max_mw: 60, cost_per_mwh: 26, quadratic_cost: 0.05}]
  pv: [{name: solar_park, capacity_mw: 30}]
  flexible_loads:
  - {name: electrolyser, max_mw: 10, benefit_per_mwh: 33, reserve_cost: 2, reserve_quadratic_cost: 0.5}
- name: works_60
  bus: 60
  connection_mw: 120
  load: {peak_mw: 35, profile: commercial}
  generators: [{name: cogeneration, max_mw: 120, cost_per_mwh: 27, quadratic_cost: 0.07}]
  pv: [{name: solar_park, capacity_mw: 30}]
  flexible_loads:
  - {name: electrolyser, max_mw: 10, benefit_per_mwh: 34, reserve_cost: 2, reserve_quadratic_cost: 0.5}
- name: works_80
  bus: 80
  connection_mw: 100
  load: {peak_mw: 20, profile: commercial}
  generators: [{name: cogeneration, max_mw: 100, cost_per_mwh: 30, quadratic_cost: 0.06}]
  pv: [{name: solar_park, capacity_mw: 30}]
  flexible_loads:
  - {name: electrolyser, max_mw: 14, benefit_per_mwh: 32, reserve_cost: 2, reserve_quadratic_cost: 0.5}
- name: works_106
  bus: 106
  connection_mw: 80
  load: {peak_mw: 15, profile: commercial}
  generators: [{name: cogeneration, max_mw: 80, cost_per_mwh: 28, quadratic_cost: 0.08}]
  pv: [{name: solar_park, capacity_mw: 10}]
  flexible_loads:
  - {name: electrolyser, max_mw: 6, benefit_per_mwh: 35, reserve_cost: 2, reserve_quadratic_cost: 0.5}

# Six 33-bus feeders with a weak first line.
- name: rural_21
  bus: 21
  grid: case33bw
  branch_ratings_mva: {0-1: 3.9}
  transformer: {rating_mva: 10, boost_percent: 5}
  load: {profile: residential}
  generators: [{name: diesel, bus: 29, max_mw: 1.5, cost_per_mwh: 86, quadratic_cost: 5}]
  pv: [{name: rooftops, bus: 9, capacity_mw: 2, max_mvar: 0.4}]
  storage:
  - {name: battery, bus: 30, capacity_mwh: 2, max_mw: 0.5, holding_cost: 0.1,
     charge_efficiency: 0.95, discharge_efficiency: 0.95}
  flexible_loads:
  - {name: heat_pumps, bus: 23, min_mw: 0.3, max_mw: 0.9, benefit_per_mwh: 85,
     reserve_cost: 3, reserve_quadratic_cost: 5}
- name: rural_44
  bus: 44
  grid: case33bw
  branch_ratings_mva: {0-1: 4}
  transformer: {rating_mva: 10, boost_percent: 5}
  load: {profile: residential}
  generators: [{name: diesel, bus: 29, max_mw: 1.5, cost_per_mwh: 84, quadratic_cost: 5}]
  pv: [{name: rooftops, bus: 13, capacity_mw: 1, max_mvar: 0.4}]
  storage:
  - {name: battery, bus: 30, capacity_mwh: 3, max_mw: 0.5, holding_cost: 0.1,
     charge_efficiency: 0.95, discharge_efficiency: 0.95}
  flexible_loads:
  - {name: heat_pumps, bus: 23, min_mw: 0.3, max_mw: 0.9, benefit_per_mwh: 97,
     reserve_cost: 3, reserve_quadratic_cost: 5}
- name: rural_52
  bus: 52
  grid: case33bw
  branch_ratings_mva: {0-1: 4}
  transformer: {rating_mva: 10, boost_percent: 5}
  load: {profile: residential}
  generators: [{name: diesel, bus: 29, max_mw: 1.5, cost_per_mwh: 83, quadratic_cost: 5}]
  pv: [{name: rooftops, bus: 11, capacity_mw: 1.5, max_mvar: 0.4}]
  storage:
  - {name: battery, bus: 30, capacity_mwh: 2, max_mw: 0.5, holding_cost: 0.1,
     charge_efficiency: 0.95, discharge_efficiency: 0.95}
  flexible_loads:
  - {name: heat_pumps, bus: 23, min_mw: 0.3, max_mw: 0.9, benefit_per_mwh: 95,
     reserve_cost: 3, reserve_quadratic_cost: 5}
- name: rural_86
  bus: 86
  grid: case33bw
  branch_ratings_mva: {0-1: 4.1}
  transformer: {rating_mva: 10, boost_percent: 5}
  load: {profile: residential}
  generators: [{name: diesel, bus: 29, max_mw: 1.5, cost_per_mwh: 88, quadratic_cost: 5}]
  pv: [{name: rooftops, bus: 13, capacity_mw: 2, max_mvar: 0.4}]
  storage:
  - {name: battery, bus: 30, capacity_mwh: 2, max_mw: 0.5, holding_cost: 0.1,
     charge_efficiency: 0.95, discharge_efficiency: 0.95}
  flexible_loads:
  - {name: heat_pumps, bus: 23, min_mw: 0.3, max_mw: 0.9, benefit_per_mwh: 96,
     reserve_cost: 3, reserve_quadratic_cost: 5}
- name: rural_101
  bus: 101
  grid: case33bw
  branch_ratings_mva: {0-1: 4.1}
  transformer: {rating_mva: 10, boost_percent: 5}
  load: {profile: residential}
  generators: [{name: diesel, bus: 29, max_mw: 1.5, cost_per_mwh: 83, quadratic_cost: 5}]
  pv: [{name: rooftops, bus: 13, capacity_mw: 1.5, max_mvar: 0.4}]
  storage:
  - {name: battery, bus: 30, capacity_mwh: 2, max_mw: 0.5, holding_cost: 0.1,
     charge_efficiency: 0.95, discharge_efficiency: 0.95}
  flexible_loads:
  - {name: heat_pumps, bus: 23, min_mw: 0.3, max_mw: 0.9, benefit_per_mwh: 87,
     reserve_cost: 3, reserve_quadratic_cost: 5}
- name: rural_117
  bus: 117
  grid: case33bw
  branch_ratings_mva: {0-1: 4}
  transformer: {rating_mva: 10, boost_percent: 5}
  load: {profile: residential}
  generators: [{name: diesel, bus: 29, max_mw: 1.5, cost_per_mwh: 90, quadratic_cost: 5}]
  pv: [{name: rooftops, bus: 13, capacity_mw: 2, max_mvar: 0.4}]
  storage:
  - {name: battery, bus: 30, capacity_mwh: 2, max_mw: 0.5, holding_cost: 0.1,
     charge_efficiency: 0.95, discharge_efficiency: 0.95}
  flexible_loads:
  - {name: heat_pumps, bus: 23, min_mw: 0.3, max_mw: 0.9, benefit_per_mwh: 84,
     reserve_cost: 3, reserve_quadratic_cost: 5}
