# One version of a robot's plan: its setpoints, and the moments from which the others certify.
# Committed plans are latched on /ccpa/plans. Drafts and proposals go on /ccpa/drafts.
# Times are seconds on the fleet's clock, except in a draft, where they count from the switch time.
# Lengths are metres in the shared frame. Arrays are flat, row after row.

uint8 DRAFT=0      # Under negotiation.
uint8 PROPOSAL=1   # Put to the vote. It keeps its version if it is committed.
uint8 CERTIFIED=2  # Committed by a transaction.
uint8 HOLD=3       # Committed by its robot alone: the first "stay here", or a stop.

string<=64 robot
uint64 incarnation  # Tells one run of the robot's planner from another.
uint64 version      # Counts from 1 within the incarnation, over all stages.
uint8 stage
uint8 dimension     # d, from 1 to 3.
float64 diameter
float64 start_time  # When it branches off the plan before.

# k setpoints, at most 50000. Setpoint i applies from time i-1 to time i; the last is held for ever.
float64[] setpoint_times  # k, increasing.
float64[] setpoints       # k x d.
uint8[] ramps             # k; 1 where the setpoint moves linearly from the one before.

# n pieces, at most 50000. Piece i runs from time i to time i+1; the last is endless.
float64[] times        # n, not decreasing.
float64[] means        # n x d, the corners of a polyline.
float64[] errors       # n; how far the true mean may be from the polyline on that piece.
float64[] covariances  # n x d x d; an upper bound on that piece, in m^2.

# The diameter includes localization_error and tracking_error. Under the criterion tube, each
# covariance is scaled to be the tube's own ellipsoid.

float64 downwash  # How far down the body counts as swept against other robots.
