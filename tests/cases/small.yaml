# Everything that a run carries over, on a system small enough to run often.
name: small
start: '2026-01-15'
days: 2
seed: 3
market: {price_cap: 12, export_price_ratio: 0.9, fixed_tariff: 6, reserve_price_cap: 4,
  reserve_coverage: 0.9, value_of_lost_load: 100, reserve_shortfall_cost: 10, balancing_minutes: 30}
wind_error: {std: 0.1}
transmission:
  grid:
    voltage_kv: 110
    buses: [{name: north}, {name: south, load_mw: 50, load_mvar: 5}]
    lines: [{from_bus: north, to_bus: south, r_ohm: 1, x_ohm: 6, rating_mva: 45}]
  load: {profile: residential}
  generators:
  - {name: base, bus: north, max_mw: 80, cost_per_mwh: 2, quadratic_cost: 0.03, reserve_cost: 2,
     ramp_mw_per_h: 40}
  - {name: peaker, bus: south, min_mw: 3, max_mw: 40, cost_per_mwh: 6, quadratic_cost: 0.1,
     no_load_cost_per_h: 2, start_up_cost: 5, reserve_cost: 2.5, min_up_h: 3, min_down_h: 2}
  wind_farms:
  - {name: ridge, bus: north, capacity_mw: 20}
dsos:
- name: town
  bus: south
  grid:
    voltage_kv: 20
    buses: [{name: head}, {name: end, load_mw: 6, load_mvar: 1}]
    lines: [{from_bus: head, to_bus: end, r_ohm: 0.3, x_ohm: 0.4, rating_mva: 8}]
  load: {profile: residential}
  generators:
  - {name: chp, bus: end, max_mw: 8, cost_per_mwh: 3, quadratic_cost: 0.4, max_mvar: 1}
  storage:
  - {name: battery, bus: end, capacity_mwh: 4, max_mw: 1, charge_efficiency: 0.95,
     discharge_efficiency: 0.9, holding_cost: 0.01}
  flexible_loads:
  - {name: heat, bus: end, min_mw: 1, max_mw: 4, benefit_per_mwh: 7, reserve_cost: 0.3,
     reserve_quadratic_cost: 0.3}
