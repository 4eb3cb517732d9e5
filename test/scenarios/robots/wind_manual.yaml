# wind.yaml, set up as docs/connect.md says.
criterion: tube
timing_slack: 2.5
defaults:
  diameter: 0.15
  downwash: 0.45
  # From python bench/fit_simulators.py
  gain: [5.99, 5.98, 15.4]
  damping: [3.84, 3.83, 9.3]
  noise: [0.00138, 0.0013, 0.000481]
  max_speed: 0.76
  max_acceleration: 0.496
  tracking_error: 0.158
bounds: {min: [-3, -3, 0], max: [3, 3, 2.7]}
obstacles:
  - {min: [-0.3, -0.3, 0], max: [0.3, 0.3, 2.7]}
robots:
  - {name: a, start: [-2, -2, 1], goal: [2, 2, 1.5]}
  - {name: b, start: [2, 2, 1], goal: [-2, -2, 1.5]}
  - {name: c, start: [-2, 2, 1], goal: [2, -2, 1.5]}
  - {name: d, start: [2, -2, 1], goal: [-2, 2, 1.5]}
