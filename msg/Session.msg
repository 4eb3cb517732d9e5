# The whole state of one attempt to negotiate and commit new plans, on /ccpa/sessions.
# Of two messages, the one with the greater (id, phase, turn) is the later.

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
uint8 LATE=2       # The branch time came too close.
uint8 NO_PLAN=3    # The negotiation failed.
uint8 REFUSED=4    # A member could not certify the proposals.

SessionId id
uint8 phase
uint64 turn          # Counts the passes of the floor.
Member[] members     # The whole roster, highest priority first; at most 4096.
float64 branch_time  # When the new plans start, in seconds on the fleet's clock.

# The floor: the right to speak, and the state of the negotiation.
string<=64 holder      # Whose turn it is; "/coordinator" for the coordinator.
string<=64[] queue     # The robots that still have to check their drafts.
uint64 rounds          # Auctions held, or plans revised under priorities.
uint8 verdict
string failure         # Why the negotiation failed.
string<=64[] culprits  # The robots whose goals made it fail.
string notes           # A JSON object that only the negotiators read.

uint8 cause
string reason  # The cause in words.
