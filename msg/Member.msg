# A robot's place in a session.

string<=64 name
uint64 incarnation
uint64 basis  # The version of its committed plan; 0 if it has left and only its body remains.
bool wanting  # It has goals to plan for.
bool movable  # It may be asked to change its plan.
uint64 draft  # The version of its latest draft; 0 while it keeps its committed plan.
