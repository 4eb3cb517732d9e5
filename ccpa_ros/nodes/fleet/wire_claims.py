"""Converts statuses, claims and heartbeats to and from their ROS types; see `wire`."""

from __future__ import annotations

from array import array
from collections.abc import Sequence

from ccpa_ros import msg
from ccpa_ros.errors import InvalidValue
from ccpa_ros.nodes.fleet.wire import MAX_TEXT, choice, limited
from ccpa_ros.nodes.fleet.wire_transactions import id_from_ros, id_to_ros
from ccpa_ros.protocol.commit.transaction import Phase, Vote
from ccpa_ros.protocol.messages import Departure, Status, StopOrder
from ccpa_ros.protocol.reservation.claims import Ack, Claim, Heartbeat, Version, Versions


def status_to_ros(status: Status) -> msg.Status:
    """For /ccpa/status."""
    return msg.Status(
        robot=status.robot,
        incarnation=status.incarnation,
        sequence=status.sequence,
        stamp=float(status.stamp),
        sim_time=status.sim_time,
        terms=status.terms,
        committed=status.committed,
        pending=status.pending,
        position=array("d", status.position),
        wanting=bool(status.replan_requested),
        movable=bool(status.movable),
        hindrance=status.not_ready,
        session=id_to_ros(status.transaction),
        phase=int(status.phase),
        turn=status.turn,
        engaged=bool(status.engaged),
        draft=status.draft,
        vote=int(status.vote),
        objection=status.objection,
        missing=list(status.missing),
        vouches=list(status.vouches),
        departures=[_departure_to_ros(each) for each in status.departures],
        stop_serial=status.stop.serial,
        stopped=status.stop.stopped,
        stop_time=float(status.stop.time),
        revision=status.revision,
        caught_up=status.is_caught_up,
        waiting_since=float(status.waiting_since),
        blockers=list(status.blockers),
        rivals=list(status.rivals),
    )


def status_from_ros(ros: msg.Status) -> Status:
    """The inverse of `status_to_ros`."""
    return Status(
        robot=ros.robot,
        incarnation=ros.incarnation,
        sequence=ros.sequence,
        stamp=ros.stamp,
        sim_time=ros.sim_time,
        terms=ros.terms[:MAX_TEXT],
        committed=ros.committed,
        pending=ros.pending,
        revision=ros.revision,
        is_caught_up=ros.caught_up,
        position=tuple(ros.position),
        replan_requested=ros.wanting,
        waiting_since=ros.waiting_since,
        movable=ros.movable,
        not_ready=ros.hindrance[:MAX_TEXT],
        blockers=tuple(ros.blockers),
        rivals=tuple(ros.rivals),
        transaction=id_from_ros(ros.session),
        phase=choice("phase", Phase, ros.phase),
        turn=ros.turn,
        engaged=ros.engaged,
        draft=ros.draft,
        vote=choice("vote", Vote, ros.vote),
        objection=ros.objection[:MAX_TEXT],
        missing=tuple(ros.missing),
        vouches=tuple(ros.vouches),
        departures=tuple(map(_departure_from_ros, limited("departures", ros.departures))),
        stop=StopOrder(ros.stop_serial, ros.stopped, ros.stop_time),
    )


def claim_to_ros(claim: Claim) -> msg.Claim:
    """For /ccpa/claims."""
    robots, incarnations, revisions = _columns(claim.known)
    return msg.Claim(
        robot=claim.robot,
        incarnation=claim.version.incarnation,
        revision=claim.version.revision,
        stamp=float(claim.stamp),
        committed=claim.committed,
        pending=claim.pending,
        waiting_since=float(claim.waiting_since),
        silence=float(claim.silence),
        overrun=float(claim.overrun),
        voters=list(claim.voters),
        next_voters=list(claim.next_voters),
        relayed=claim.is_relayed,
        awaited=list(claim.awaited),
        known_robots=robots,
        known_incarnations=incarnations,
        known_revisions=revisions,
    )


def claim_from_ros(ros: msg.Claim) -> Claim:
    """The inverse of `claim_to_ros`."""
    return Claim(
        robot=ros.robot,
        version=Version(ros.incarnation, ros.revision),
        stamp=ros.stamp,
        committed=ros.committed,
        pending=ros.pending,
        waiting_since=ros.waiting_since,
        silence=ros.silence,
        overrun=ros.overrun,
        voters=tuple(ros.voters),
        next_voters=tuple(ros.next_voters),
        is_relayed=ros.relayed,
        awaited=tuple(ros.awaited),
        known=_versions(ros.known_robots, ros.known_incarnations, ros.known_revisions),
    )


def heartbeat_to_ros(beat: Heartbeat) -> msg.Heartbeat:
    """For the addressee's /<robot>/heartbeats."""
    ros = msg.Heartbeat(
        robot=beat.robot,
        incarnation=beat.incarnation,
        sequence=beat.sequence,
        stamp=float(beat.stamp),
        committed=beat.committed,
        to=beat.to,
        watching=beat.is_watching,
    )
    if (ack := beat.ack) is not None:
        (ros.acked_incarnation, ros.acked_revision), ros.caught_up = ack.version, ack.is_caught_up
        ros.newer_robots, ros.newer_incarnations, ros.newer_revisions = _columns(ack.newer)
    return ros


def heartbeat_from_ros(ros: msg.Heartbeat) -> Heartbeat:
    """The inverse of `heartbeat_to_ros`."""
    ack = None
    if ros.acked_revision:
        newer = _versions(ros.newer_robots, ros.newer_incarnations, ros.newer_revisions)
        ack = Ack(Version(ros.acked_incarnation, ros.acked_revision), ros.caught_up, newer)
    sender = ros.robot, ros.incarnation, ros.sequence
    return Heartbeat(*sender, ros.stamp, ros.committed, ros.to, ros.watching, ack)


def _departure_to_ros(departure: Departure) -> msg.Departure:
    return msg.Departure(
        robot=departure.robot,
        incarnation=departure.version.incarnation,
        sequence=departure.version.revision,
        position=array("d", departure.position),
        diameter=float(departure.diameter),
        variance=float(departure.variance),
        downwash=float(departure.downwash),
    )


def _departure_from_ros(ros: msg.Departure) -> Departure:
    version, position = Version(ros.incarnation, ros.sequence), tuple(ros.position)
    return Departure(ros.robot, version, position, ros.diameter, ros.variance, ros.downwash)


def _columns(versions: Versions) -> tuple[list[str], array[int], array[int]]:
    return (
        [name for name, _ in versions],
        array("Q", [version.incarnation for _, version in versions]),
        array("Q", [version.revision for _, version in versions]),
    )


def _versions(robots: Sequence[str], runs: Sequence[int], revisions: Sequence[int]) -> Versions:
    if not len(robots) == len(runs) == len(revisions):
        raise InvalidValue("robots", "each needs one incarnation and one revision")
    return tuple(zip(limited("robots", robots), map(Version, runs, revisions), strict=True))
