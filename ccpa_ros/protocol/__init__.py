"""How a live fleet changes its plans: state machines with no I/O and no clock.

docs/protocol.md has the rules and their proof. A `node` is a `coordinator` or a `voter`, and a
voter with a robot is an `agent`. The folders hold their machines, from the bottom up: `knowledge`,
`reservation`, `commit`, `guarding` and `goals`. No machine calls its owner: each returns what has
happened, and puts what is to be sent in the node's outbox.
"""
