# The heartbeat of a planner or of the coordinator, on /ccpa/status. Each states its sender's whole
# position in the protocol, so only the newest matters. For people, see /diagnostics.

# Votes.
uint8 NONE=0
uint8 YES=1
uint8 NO=2

string<=64 robot    # The sender; "/coordinator" for the coordinator.
uint64 incarnation  # Tells one run of it from another.
uint64 sequence     # Counts from 1 within the incarnation.
float64 stamp       # Its clock, in s.
bool sim_time       # That clock is simulated.
string terms        # The settings that the whole fleet must share.

uint64 committed       # The version that it follows; 0 until it knows where it is.
uint64 pending         # The version that it has proposed and may yet commit, or 0.
float64[<=3] position  # While committed is 0, where its odometry puts it, if anywhere; in m.
bool wanting           # It has goals to plan for.
bool movable           # It may be asked to change its plan.
string hindrance       # Why it cannot take part in a session, or empty.

SessionId session  # The newest that it knows.
uint8 phase        # Of that session; see Session.
uint64 turn        # Likewise.
bool engaged       # It is still taking part in that session.
uint64 draft       # The version of its latest draft in that session, or 0.
uint8 vote
string objection   # Why it voted no, or withdrew.

string<=64[] missing    # The robots whose plans it needs and lacks.
string<=64[] vouches    # Restarted robots that are where their last plans allow.
Departure[] departures  # All that it knows of, its own included when it leaves.

# The greatest fleet-wide stop order that it knows.
uint64 stop_serial
bool stopped
float64 stop_time  # When the robots brake, in seconds on the fleet's clock.
