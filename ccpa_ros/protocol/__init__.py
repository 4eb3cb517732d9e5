"""How a live fleet changes its plans: state machines with no I/O and no clock.

docs/protocol.md has the rules and their proof. From the bottom up:

- What is sent: `messages`, `claims`, `transaction`; and to the host, `events`.
- What a node knows: `view`, made of `membership` and `ledger`; `whereabouts` reads it.
- Reserving space: a `claimant` has each proposal recorded by a `quorum` of `witness` machines.
- Two-phase commit: a `scheduler` starts a `leader`; each robot concerned is a `participant`,
  which takes part in the `negotiation` and then, as a `proposer`, votes.
- Between transactions: the `lookout` and its `guard`, with the heartbeats of its `neighbours`.
- The robot's own side: its `requests` and `keepout` areas, which the `applicant` plans for.
- The whole: a `node` is a `coordinator` or a `voter`, and a voter with a robot is an `agent`.
"""
