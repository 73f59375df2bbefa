# Constant loads on a ring with a spur, so that what an event costs can be worked out by hand.
name: ring
start: '2026-01-15'
arrangement: centralised
market: {price_cap: 50, fixed_tariff: 20, value_of_lost_load: 100, balancing_minutes: 60}
transmission:
  grid:
    voltage_kv: 110
    buses: [{name: a}, {name: b, load_mw: 40}, {name: c}, {name: spur, load_mw: 5}]
    lines:
    - {from_bus: a, to_bus: b, x_ohm: 4}
    - {from_bus: b, to_bus: c, x_ohm: 4}
    - {from_bus: c, to_bus: a, x_ohm: 4}
    - {from_bus: c, to_bus: spur, x_ohm: 4}
  generators:
  - {name: cheap, bus: a, max_mw: 100, cost_per_mwh: 10}
  - {name: dear, bus: b, max_mw: 100, cost_per_mwh: 30}
dsos:
- name: town
  bus: spur
  grid:
    voltage_kv: 20
    buses: [{name: head, load_mw: 4}, {name: end, load_mw: 2}]
    lines: [{from_bus: head, to_bus: end, x_ohm: 0.4}]
  generators:
  - {name: chp, bus: end, max_mw: 1, cost_per_mwh: 5}
