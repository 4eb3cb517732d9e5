# Eight rovers cross a warehouse whose aisles are too narrow to pass in. One forklift is slow and
# wide, one picker has three stops, and one rover is parked in the gate and must step aside.
delta: 0.05
bounds: {min: [0, 0], max: [16, 9]}
obstacles:
  # Shelves
  - {min: [3.0, 1.6], max: [6.5, 2.4]}
  - {min: [3.0, 3.4], max: [6.5, 4.2]}
  - {min: [3.0, 5.2], max: [6.5, 6.0]}
  - {min: [3.0, 7.0], max: [6.5, 7.8]}
  - {min: [8.0, 1.6], max: [11.0, 2.4]}
  - {min: [8.0, 3.4], max: [11.0, 4.2]}
  - {min: [8.0, 5.2], max: [11.0, 6.0]}
  - {min: [8.0, 7.0], max: [11.0, 7.8]}
  # The wall of the loading bay, with a gate and a wide door
  - {min: [12.9, 1.8], max: [13.1, 4.2]}
  - {min: [12.9, 5.2], max: [13.1, 9.0]}
  # A pillar
  - {center: [1.8, 4.7], radius: 0.3}
defaults: {diameter: 0.5, gain: 3.0, noise: 0.0025, max_speed: 1.0}
robots:
  - {name: outbound_1, start: [0.8, 7.5], goal: [15.0, 3.5]}
  - {name: outbound_2, start: [0.8, 2.9], goal: [15.0, 7.5]}
  - {name: inbound_1, start: [15.0, 6.0], goal: [0.8, 4.0]}
  - {name: inbound_2, start: [15.0, 2.5], goal: [0.8, 6.3]}
  - {name: courier, start: [7.25, 8.4], goal: [7.25, 0.7], max_speed: 1.5}
  - {name: forklift, start: [2.0, 0.8], goal: [14.5, 0.9], diameter: 1.0, max_speed: 0.7}
  - name: picker
    start: [11.9, 8.3]
    goals: [{position: [9.5, 6.5], by: 5.0}, {position: [4.5, 4.7]}, {position: [0.8, 1.5]}]
  - {name: parked, start: [13.0, 4.7], goal: [13.0, 4.7]}
