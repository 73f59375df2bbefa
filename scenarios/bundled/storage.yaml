# Made up, with prices on the scale of euros, so that the default costs of storage apply.
format_version: 1
name: storage
description: Wind behind a weak line, and a feeder that sags in the evening; storage pays in both
start: '2026-04-15'
days: 4
seed: 1
arrangement: centralised

market:
  price_cap: 400
  fixed_tariff: 150
  reserve_coverage: 0.9
  value_of_lost_load: 3000
  reserve_shortfall_cost: 100
  balancing_minutes: 60

wind_error: {std: 0.03}

transmission:
  grid:
    voltage_kv: 220
    buses:
    - {name: city, load_mw: 160, load_mvar: 20}
    - {name: hills, load_mw: 20, load_mvar: 4}
    - {name: coast}
    lines:
    - {from_bus: coast, to_bus: hills, r_ohm: 1.5, x_ohm: 12, rating_mva: 130}
    - {from_bus: hills, to_bus: city, r_ohm: 1, x_ohm: 8, rating_mva: 250}
  load: {profile: residential}
  generators:
  - {name: gas, bus: city, max_mw: 70, cost_per_mwh: 80, quadratic_cost: 0.2, reserve_cost: 8}
  - {name: oil, bus: city, max_mw: 160, cost_per_mwh: 260, quadratic_cost: 0.5, reserve_cost: 12}
  wind_farms:
  - {name: offshore, bus: coast, capacity_mw: 300}

dsos:
- name: valley
  bus: hills
  min_vm_pu: 0.95
  max_vm_pu: 1.05
  grid:
    voltage_kv: 20
    buses:
    - {name: head}
    - {name: fork, load_mw: 2.5, load_mvar: 0.5}
    - {name: mill, load_mw: 1.5, load_mvar: 0.3}
    - {name: village, load_mw: 2.2, load_mvar: 0.4}
    - {name: farms, load_mw: 1.2, load_mvar: 0.2}
    - {name: lake, load_mw: 1.4, load_mvar: 0.3}
    lines:
    - {from_bus: head, to_bus: fork, r_ohm: 0.9, x_ohm: 0.9, rating_mva: 12}
    - {from_bus: fork, to_bus: mill, r_ohm: 1.6, x_ohm: 1.2, rating_mva: 6}
    - {from_bus: mill, to_bus: village, r_ohm: 2.6, x_ohm: 1.6, rating_mva: 6}
    - {from_bus: fork, to_bus: farms, r_ohm: 1.2, x_ohm: 0.9, rating_mva: 2.6}
    - {from_bus: farms, to_bus: lake, r_ohm: 1.5, x_ohm: 1, rating_mva: 4}
  load: {profile: residential}
  pv:
  - {name: roofs, bus: village, capacity_mw: 2}
  flexible_loads:
  - {name: dairy, bus: mill, min_mw: 0.1, max_mw: 0.5, benefit_per_mwh: 200, reserve_cost: 5}
