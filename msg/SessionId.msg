# Names one transaction: an attempt to negotiate and commit new plans.

uint64 number  # Counts the leader's transactions; 0 means none.
string<=64 leader
uint64 incarnation  # The leader's.
