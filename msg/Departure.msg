# A robot that no longer votes. Unless it was removed, its body stays as an obstacle.

string<=64 robot
uint64 incarnation     # The last one heard.
uint64 sequence        # The revision of its last Claim. Any later claim cancels the departure.
float64[<=3] position  # Where it is parked, in m; empty if it was taken off the floor.
float64 diameter       # In m, grown by any doubt about the position.
float64 variance       # In m^2, in the worst direction.
float64 downwash       # In m.
