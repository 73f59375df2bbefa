# A tiny system in which nearly every numeric key has an effect.
name: every-number
start: 2026-01-15
market: {price_floor: 0, price_cap: 60, fixed_tariff: 30, reserve_price_cap: 20, reserve_coverage: 0.9,
  value_of_lost_load: 1000, reserve_shortfall_cost: 100, balancing_minutes: 60}
solver: {gap_tolerance: 0.001, node_limit: 20, sweep_limit: 5}
wind_error: {std: 0.1, tail_degrees: 5}
transmission:
  grid:
    voltage_kv: 110
    buses: [{name: a}, {name: b, load_mw: 50, load_mvar: 5}]
    lines: [{from_bus: a, to_bus: b, r_ohm: 1, x_ohm: 6, rating_mva: 100}]
  min_vm_pu: 0.9
  max_vm_pu: 1.1
  load: {peak_mw: 50}
  generators:
  - {name: base, bus: a, max_mw: 80, cost_per_mwh: 20, quadratic_cost: 0.03, reserve_cost: 2,
     ramp_mw_per_h: 40, vm_pu: 1, min_mvar: -50, max_mvar: 50}
  - {name: peak, bus: b, min_mw: 3, max_mw: 40, cost_per_mwh: 40, no_load_cost_per_h: 2,
     start_up_cost: 5, min_up_h: 2, min_down_h: 2, start_notice_h: 1, initially_on: false}
  wind_farms: [{name: w, bus: a, capacity_mw: 20}]
dsos:
- name: town
  bus: b
  scale: 1
  connection_mw: 20
  boundary_vm_pu: 1
  reactive_cost: 0.01
  min_vm_pu: 0.9
  max_vm_pu: 1.1
  transformer: {rating_mva: 30, reactance_percent: 10, resistance_percent: 0.4}
  grid:
    voltage_kv: 20
    buses: [{name: h}, {name: e, load_mw: 6, load_mvar: 1}]
    lines: [{from_bus: h, to_bus: e, r_ohm: 0.3, x_ohm: 0.4, rating_mva: 12}]
  generators: [{name: chp, bus: e, max_mw: 8, cost_per_mwh: 15, quadratic_cost: 1, max_mvar: 1}]
  storage: [{name: cell, bus: e, capacity_mwh: 4, max_mw: 1, charge_efficiency: 0.9,
    discharge_efficiency: 0.9, holding_cost: 0.01}]
  flexible_loads: [{name: heat, bus: e, max_mw: 4, benefit_per_mwh: 25, reserve_cost: 0.3,
    reserve_quadratic_cost: 0.3}]
  static_generators: [{name: mill, bus: e, capacity_mw: 1}]
