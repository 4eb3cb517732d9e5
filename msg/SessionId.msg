# Names one attempt to negotiate and commit new plans. Ids are ordered field by field, and a
# greater one supersedes a lesser.

uint64 number  # 0 means no session.
string<=64 leader
uint64 incarnation  # The leader's.
