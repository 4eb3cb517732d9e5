# The whole state of one transaction, which changes the plans of a few robots, on /ccpa/sessions.
# Of two messages with one id, the one with the greater (phase, turn) is the later.

# Phases. A session ends in one of the last two.
uint8 OPENING=0
uint8 NEGOTIATING=1
uint8 VOTING=2
uint8 COMMITTED=3
uint8 ABORTED=4

# Verdicts of the negotiation.
uint8 OPEN=0
uint8 AGREED=1
uint8 FAILED=2

# Causes of an abort.
uint8 NONE=0
uint8 DISTURBED=1  # A member fell silent, restarted, changed its plan or withdrew.
uint8 LATE=2       # The switch time came too close.
uint8 NO_PLAN=3    # The negotiation failed.
uint8 REFUSED=4    # A member could not certify the proposals.

SessionId id
uint8 phase
uint64 turn          # Counts the passes of the token, and the calls to vote.
Member[] members     # The robots concerned, highest priority first; at most 4096.
float64 branch_time  # The switch time: when the new plans start, in seconds on the fleet's clock.

# The token: the right to speak, and the state of the negotiation.
string<=64 holder      # Whose turn it is; "/coordinator" for the coordinator.
string<=64[] queue     # The robots that still have to check their drafts.
uint64 rounds          # Auctions held, or plans revised under priorities.
uint8 verdict
string failure         # Why the negotiation failed.
string<=64[] culprits  # The robots whose goals made it fail.
string notes           # A JSON object that only the negotiators read.

uint8 cause
string reason  # The cause in words.

float64 deadline       # When each robot with a new plan must know the decision, on the same clock.
float64 waiting_since  # Of the oldest request that it serves.
bool launch            # It is the fleet's first, and plans for every robot.
