name: study
start: 2025-10-26
timezone: Europe/Berlin
market: {price_cap: 80, balancing_minutes: 60}
transmission:
  grid: region.m
  load:
    peak_mw: 110
    profile: {file: download.csv, column: 'Load [MW]'}
  wind_farms:
  - name: ridge
    bus: 10
    capacity_mw: 30
    forecast: {file: download.csv, column: 'Wind forecast [MWh]', base_mw: 2500}
    actual: {file: download.csv, column: 'Wind measured [MWh]', base_mw: 2500}
dsos:
- name: town
  bus: [30, 45]
  grid: feeder.m
  transformer: {rating_mva: 25}
  load: {profile: residential}
