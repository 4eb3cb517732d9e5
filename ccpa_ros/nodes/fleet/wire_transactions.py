"""Converts transactions and bids to and from their ROS types; see `wire`."""

from __future__ import annotations

from ccpa_ros import msg, srv
from ccpa_ros.coordination.draft import Call, Token, Verdict
from ccpa_ros.nodes.fleet.wire import MAX_TEXT, choice, limited
from ccpa_ros.protocol.commit.transaction import (
    BidRequest,
    Cause,
    Member,
    Phase,
    Transaction,
    TransactionId,
)


def transaction_to_ros(transaction: Transaction) -> msg.Session:
    """For /ccpa/sessions."""
    token = transaction.token
    return msg.Session(
        id=id_to_ros(transaction.id),
        phase=int(transaction.phase),
        turn=transaction.turn,
        members=[
            msg.Member(
                name=member.name,
                incarnation=member.incarnation,
                basis=member.base_version,
                wanting=bool(member.is_applicant),
                movable=True,
                draft=member.draft,
            )
            for member in transaction.members
        ],
        branch_time=float(transaction.switch_time),
        holder=token.holder,
        queue=list(token.queue),
        rounds=token.rounds,
        verdict=int(token.verdict),
        failure=token.reason,
        culprits=list(dict.fromkeys(name.rstrip("~") for name in token.culprits)),
        notes=token.notes,
        cause=int(transaction.cause),
        reason=transaction.reason,
        deadline=float(transaction.deadline),
        waiting_since=float(transaction.waiting_since),
        launch=transaction.is_launch,
    )


def transaction_from_ros(ros: msg.Session) -> Transaction:
    """The inverse of `transaction_to_ros`."""
    return Transaction(
        id=id_from_ros(ros.id),
        phase=choice("phase", Phase, ros.phase),
        turn=ros.turn,
        members=tuple(
            Member(m.name, m.incarnation, m.basis, m.wanting, m.draft)
            for m in limited("members", ros.members)
        ),
        switch_time=ros.branch_time,
        deadline=ros.deadline,
        token=Token(
            holder=ros.holder,
            queue=limited("queue", ros.queue),
            rounds=ros.rounds,
            verdict=choice("verdict", Verdict, ros.verdict),
            reason=ros.failure[:MAX_TEXT],
            culprits=limited("culprits", ros.culprits),
            notes=ros.notes,
        ),
        waiting_since=ros.waiting_since,
        is_launch=ros.launch,
        cause=choice("cause", Cause, ros.cause),
        reason=ros.reason[:MAX_TEXT],
    )


def bid_request_to_ros(request: BidRequest) -> srv.Bid.Request:
    """The bidder is not in the message: it is the one whose service is called."""
    return srv.Bid.Request(
        caller=request.caller,
        session=id_to_ros(request.transaction),
        turn=request.turn,
        bidders=list(request.call.bidders),
        t=float(request.call.t),
    )


def bid_request_from_ros(ros: srv.Bid.Request, bidder: str) -> BidRequest:
    """The inverse of `bid_request_to_ros`."""
    call = Call(limited("bidders", ros.bidders), ros.t)
    return BidRequest(ros.caller, bidder, id_from_ros(ros.session), ros.turn, call)


def id_to_ros(identity: TransactionId) -> msg.SessionId:
    """A part of several messages."""
    return msg.SessionId(**identity._asdict())


def id_from_ros(ros: msg.SessionId) -> TransactionId:
    """The inverse of `id_to_ros`."""
    return TransactionId(ros.number, ros.leader, ros.incarnation)
