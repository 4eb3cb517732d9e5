# localizer.yaml, set up as docs/connect.md says.
criterion: tube
timing_slack: 1.8
defaults:
  diameter: 0.5
  # From python bench/fit_simulators.py
  gain: 2.0
  noise: 0.000413
  max_speed: 0.598
  max_acceleration: 0.772
  tracking_error: 0.012
bounds: {min: [-4.5, -4.5], max: [4.5, 4.5]}
obstacles:
  - {center: [-1.5, 1.0], radius: 0.5}
  - {min: [1.0, -1.8], max: [2.0, -0.8]}
robots:
  - {name: a, start: [-3, -3], goal: [3, 3]}
  - {name: b, start: [3, 3], goal: [-3, -3]}
  - {name: c, start: [-3, 3], goal: [3, -3]}
  - {name: d, start: [3, -3], goal: [-3, 3]}
