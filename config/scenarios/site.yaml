# Eight robots work on a Nav2 map, with the settings that we recommend for real robots.
# The narrow doors and the aisles let one robot through at a time.
map: maps/site.yaml
obstacles:
  # Goods that were put down after the map was made
  - {polygon: [[17.6, 15.0], [17.6, 14.4], [18.8, 14.4], [18.8, 13.2], [19.5, 13.2], [19.5, 15.0]]}
criterion: tube
risk_per_hour: 1.0e-6
timing_slack: 1.9  # 0.9 s + max_speed / max_acceleration
defaults:
  diameter: 0.45
  gain: 3.0
  noise: 0.0009
  max_speed: 1.0
  max_acceleration: 1.0
  localization_error: 0.08
  tracking_error: 0.03
robots:
  - {name: parts, start: [4.8, 13.0], goal: [22.2, 10.8]}
  - {name: returns, start: [21.0, 10.8], goal: [0.7, 10.9]}
  - {name: inbound, start: [22.8, 1.2], goal: [10.0, 8.65]}
  - {name: outbound, start: [9.0, 6.15], goal: [23.1, 5.3]}
  - {name: picker, start: [3.2, 1.2], goals: [[15.5, 11.15], [7.1, 14.0]]}
  - {name: empty, start: [16.5, 8.65], goal: [4.9, 1.2]}
  - {name: courier, start: [1.5, 9.0], goal: [20.6, 7.6]}
  - {name: pallet, start: [20.9, 2.4], goal: [4.6, 6.0], diameter: 0.9, max_speed: 0.7}
