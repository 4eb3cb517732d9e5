# From one planner to one other, on the addressee's /<robot>/heartbeats. Robots that are near each
# other send these at a high rate. One also answers each claim that asks for an acknowledgement.

string<=64 robot    # The sender.
uint64 incarnation
uint64 sequence     # Shares its count with the sender's Status.
float64 stamp       # Its clock, in s.
uint64 committed    # The version that it follows.
string<=64 to
bool watching       # It wants the addressee's heartbeats in return.

# The addressee's claim that the sender has recorded; revision 0 if this is no acknowledgement.
uint64 acked_incarnation
uint64 acked_revision
bool caught_up  # The sender has caught up with the fleet since it started, so it counts as a voter.

# The claims that the sender holds and the addressee did not list.
string<=64[] newer_robots
uint64[] newer_incarnations
uint64[] newer_revisions
