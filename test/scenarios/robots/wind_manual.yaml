# wind.yaml, set up as docs/connect.md says.
criterion: tube
timing_slack: 2.3
defaults:
  diameter: 0.15
  downwash: 0.45
  # From python bench/fit_simulators.py
  gain: [6.0, 5.97, 15.2]
  damping: [3.84, 3.82, 9.2]
  noise: [0.00109, 0.00101, 0.000501]
  max_speed: 0.796
  max_acceleration: 0.653
  tracking_error: 0.19
bounds: {min: [-3, -3, 0], max: [3, 3, 2.7]}
obstacles:
  - {min: [-0.3, -0.3, 0], max: [0.3, 0.3, 2.7]}
robots:
  - {name: a, start: [-2, -2, 1], goal: [2, 2, 1.5]}
  - {name: b, start: [2, 2, 1], goal: [-2, -2, 1.5]}
  - {name: c, start: [-2, 2, 1], goal: [2, -2, 1.5]}
  - {name: d, start: [2, -2, 1], goal: [-2, 2, 1.5]}
