# Six quadrotors change sides through one window, past a hanging lamp. The plants are second
# order, and stiffer in height than sideways.
delta: 0.05
bounds: {min: [-3, -2, 0], max: [3, 2, 3]}
obstacles:
  - {min: [-0.1, -2.0, 0.0], max: [0.1, 2.0, 1.2]}
  - {min: [-0.1, -2.0, 2.1], max: [0.1, 2.0, 3.0]}
  - {min: [-0.1, -2.0, 1.2], max: [0.1, -0.5, 2.1]}
  - {min: [-0.1, 0.5, 1.2], max: [0.1, 2.0, 2.1]}
  - {center: [1.4, 0.0, 1.9], radius: 0.3}
defaults:
  diameter: 0.3
  gain: [8.0, 8.0, 12.0]
  damping: [4.5, 4.5, 6.5]
  noise: 0.005
  max_speed: 1.0
robots:
  - {name: west_1, start: [-2.4, -1.3, 0.6], goal: [2.4, 1.3, 2.2]}
  - {name: west_2, start: [-2.4, 0.0, 1.4], goal: [2.4, 0.0, 1.4]}
  - {name: west_3, start: [-2.4, 1.3, 2.2], goal: [2.4, -1.3, 0.6]}
  - {name: east_1, start: [2.4, -1.3, 0.6], goal: [-2.4, 1.3, 2.2]}
  - {name: east_2, start: [2.4, 0.0, 1.4], goal: [-2.4, 0.0, 1.4]}
  - {name: east_3, start: [2.4, 1.3, 2.2], goal: [-2.4, -1.3, 0.6]}
