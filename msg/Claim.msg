# The plans that a robot may be following, on /ccpa/claims. Only the robot changes its claim, but any
# planner may pass it on. Of two claims, the one with the greater (incarnation, revision) counts.

string<=64 robot
uint64 incarnation
uint64 revision        # Counts from 1 within the incarnation.
float64 stamp          # When the robot was last known to be on these plans, in s on its clock.
uint64 committed       # The version of the plan that it follows.
uint64 pending         # The version that it has proposed and may yet commit, or 0.
float64 waiting_since  # When that proposal was asked for. Of two that conflict, the older goes first.
float64 silence        # The robot's silence_timeout, in s.
float64 overrun        # The most seconds of its plan that a stop uses up.
string<=64[] voters       # A majority of these records each of its proposals.
string<=64[] next_voters  # The voters that it is changing to, or empty.
bool relayed              # The sender is another planner.

# While the robot asks for acknowledgements: whose it lacks, and the claims that it knows.
string<=64[] awaited
string<=64[] known_robots
uint64[] known_incarnations
uint64[] known_revisions
