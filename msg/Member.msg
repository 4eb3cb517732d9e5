# A robot's place in a transaction.

string<=64 name
uint64 incarnation
uint64 basis  # The version of its committed plan.
bool wanting  # It has goals to plan for.
bool movable  # It may be asked to change its plan.
uint64 draft  # The version of its latest draft; 0 while it keeps its committed plan.
