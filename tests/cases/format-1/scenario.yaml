format_version: 1
name: format-1
description: ''
start: '2026-01-15'
days: 1
timezone: UTC
seed: 3
arrangement: tso_leader
market:
  price_floor: 0.0
  price_cap: 12.0
  export_price_ratio: 0.9
  reserve_price_cap: 4.0
  fixed_tariff: 6.0
  reserve_coverage: 0.9
  deliverable_reserve: false
  value_of_lost_load: 100.0
  reserve_shortfall_cost: 10.0
  gate_closure: 12:00:00
  day_ahead_minutes: 60
  balancing_minutes: 60
solver:
  gap_tolerance: 0.001
  node_limit: 500
  sweep_limit: 20
wind_error:
  std: 0.1
  bias: 0.0
  tail_degrees:
  autocorrelation: 0.9
  farm_correlation: 0.5
load_error:
  std: 0.0
  autocorrelation: 0.9
pv_error:
  std: 0.0
  autocorrelation: 0.9
power_flow:
  correction_limit: 6
  previews: true
storage_siting:
  battery:
    cost_per_mw_year: 25000.0
    cost_per_mwh_year: 22000.0
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
  hydrogen:
    cost_per_mw_year: 150000.0
    cost_per_mwh_year: 200.0
    charge_efficiency: 0.68
    discharge_efficiency: 0.55
  most_batteries: 3
  cost_per_site_year: 5000.0
  buses: {}
  load_margin: 0.03
simulators:
  clock: inline
  wind: inline
  tso: inline
  dsos: {}
  grid: inline
  recorder: inline
  wind_feed:
  timeout_s: 3600.0
transmission:
  grid:
    voltage_kv: 110.0
    buses:
    - name: north
      load_mw: 0.0
      load_mvar: 0.0
    - name: south
      load_mw: 50.0
      load_mvar: 5.0
    lines:
    - from_bus: north
      to_bus: south
      r_ohm: 1.0
      x_ohm: 6.0
      rating_mva: 45.0
  branch_ratings_mva: {}
  min_vm_pu:
  max_vm_pu:
  load:
    peak_mw:
    profile: residential
  wind_farms:
  - name: ridge
    bus: north
    capacity_mw: 20.0
    forecast: wind
    actual:
  pv:
  static_generators:
  storage:
  missing_cost_per_mwh:
  generators:
  - name: base
    bus: north
    max_mw: 80.0
    min_mw: 0.0
    cost_per_mwh: 2.0
    quadratic_cost: 0.03
    cost_steps: []
    no_load_cost_per_h: 0.0
    start_up_cost: 0.0
    reserve_cost: 2.0
    ramp_mw_per_h: 40.0
    min_up_h: 0.0
    min_down_h: 0.0
    vm_pu:
    min_mvar:
    max_mvar:
    must_run: false
    initially_on: true
  - name: peaker
    bus: south
    max_mw: 40.0
    min_mw: 3.0
    cost_per_mwh: 6.0
    quadratic_cost: 0.1
    cost_steps: []
    no_load_cost_per_h: 2.0
    start_up_cost: 5.0
    reserve_cost: 2.5
    ramp_mw_per_h:
    min_up_h: 3.0
    min_down_h: 2.0
    vm_pu:
    min_mvar:
    max_mvar:
    must_run: false
    initially_on: true
  commitment: true
dsos:
- grid:
    voltage_kv: 20.0
    buses:
    - name: head
      load_mw: 0.0
      load_mvar: 0.0
    - name: end
      load_mw: 6.0
      load_mvar: 1.0
    lines:
    - from_bus: head
      to_bus: end
      r_ohm: 0.3
      x_ohm: 0.4
      rating_mva: 8.0
  branch_ratings_mva: {}
  min_vm_pu:
  max_vm_pu:
  load:
    peak_mw:
    profile: residential
  wind_farms:
  pv:
  static_generators:
  storage:
  - name: battery
    bus: end
    capacity_mwh: 4.0
    max_mw: 1.0
    initial_mwh:
    midnight_mwh: []
    charge_efficiency: 0.95
    discharge_efficiency: 0.9
    holding_cost: 0.01
    max_mvar: 0.0
  missing_cost_per_mwh:
  name: town
  bus: south
  copies:
  scale: 1.0
  connection_mw:
  transformer:
  boundary_vm_pu: 1.0
  reactive_cost: 0.01
  generators:
  - name: chp
    bus: end
    max_mw: 8.0
    min_mw: 0.0
    cost_per_mwh: 3.0
    quadratic_cost: 0.4
    cost_steps: []
    max_mvar: 1.0
  flexible_loads:
  - name: heat
    bus: end
    min_mw: 1.0
    max_mw: 4.0
    benefit_per_mwh: 7.0
    reserve_cost: 0.3
    reserve_quadratic_cost: 0.3
dso_count:
outages: []
random_outages: []
load_steps: []
