# The state of a planner or of the coordinator, on /ccpa/status: on each change, and once in every
# silence_timeout. Only the newest matters. For people, see /diagnostics.

# Votes.
uint8 NONE=0
uint8 YES=1
uint8 NO=2

string<=64 robot    # The sender; "/coordinator" for the coordinator.
uint64 incarnation  # Tells one run of it from another.
uint64 sequence     # Increases within the incarnation.
float64 stamp       # Its clock, in s.
bool sim_time       # That clock is simulated.
string terms        # The protocol's version, and the settings and world that all must share.

uint64 committed       # The version that it follows; 0 until it knows where it is.
uint64 pending         # The version that it has proposed and may yet commit, or 0.
float64[<=3] position  # Until it has caught up, where its odometry puts it, if anywhere; in m.
bool wanting           # It has goals to plan for.
bool movable           # It may be asked to change its plan.
string hindrance       # Why it cannot take part in a session, or empty.

SessionId session  # The last that it was asked to join.
uint8 phase        # Of that session; see Session.
uint64 turn        # Likewise.
bool engaged       # It is still taking part in that session.
uint64 draft       # The version of its latest draft in that session, or 0.
uint8 vote
string objection   # Why it voted no, or withdrew.

string<=64[] missing    # The robots whose claims or plans it needs and lacks.
string<=64[] vouches    # Restarted robots that are where their last plans allow.
Departure[] departures  # Those in force, its own included when it leaves.

# The greatest fleet-wide stop order that it knows.
uint64 stop_serial
bool stopped
float64 stop_time  # When the robots brake, in seconds on the fleet's clock.

uint64 revision        # Of its Claim; 0 until it knows where it is.
bool caught_up         # It has caught up with the fleet since it started, so it counts as a voter.
float64 waiting_since  # While wanting, since when. The oldest request goes first.
string<=64[] blockers  # The robots that stand in the way of its goals.
string<=64[] rivals    # The robots whose new plans keep overtaking its search.
