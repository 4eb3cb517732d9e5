"""The faults and events of `chaos`. Each is over by `FAULTS_END`.

Each takes the run, one robot's name, and two times between which it is to act.
"""

from dataclasses import replace

import numpy as np
from virtual_fleet import closed_box

from ccpa_ros.coordination.draft import COORDINATOR
from ccpa_ros.model.robot import Goal
from ccpa_ros.protocol.commit.transaction import BidRequest, Phase, Transaction
from ccpa_ros.protocol.messages import PlanMessage
from ccpa_ros.protocol.reservation.claims import Claim

FAULTS_END = 12.0
FAULTS = {}
MIDDLE = np.zeros(2)


def fault(function):
    FAULTS[function.__name__] = function
    return function


def between(run, begin, end, target, **changes):
    before = {key: getattr(target, key) for key in changes}
    run.fleet.at(begin, vars(target).update, changes)
    run.fleet.at(end, vars(target).update, before)


def cut(run, begin, end, drops):
    if begin < end:
        run.fleet.at(begin, run.fleet.cuts.append, drops)
        run.fleet.at(end, run.fleet.cuts.remove, drops)


def strike_on(run, trigger, action):
    """Run ``action`` on the sender, once, just after the first output that ``trigger`` accepts."""
    fleet, fired = run.fleet, []

    def tap(node, output):
        if not fired and fleet.time < FAULTS_END - 1 and trigger(output):
            fired.append(True)
            fleet.at(fleet.time + run.rng.uniform(0, 0.02), action, node)

    fleet.taps.append(tap)


def others(run, name):
    """In a random order."""
    return run.rng.permutation([each for each in run.fleet.scenario.names if each != name]).tolist()


def contest(run, name, time):
    """Send a robot to the one empty place in the middle, and home when the faults are over."""
    run.may_fail = True
    run.fleet.at(time, run.send, name, MIDDLE, False)
    run.fleet.at(FAULTS_END, lambda: run.send(name, run.goals[name]))


@fault
def bad_network(run, name, begin, end):
    between(run, begin / 3, FAULTS_END, run.fleet, loss=0.3, repeats=0.2, delay=(0.0, 0.3))


@fault
def slow_network(run, name, begin, end):
    between(run, begin / 3, FAULTS_END, run.fleet, delay=(0.29, 0.3))


@fault
def slow_planning(run, name, begin, end):
    between(run, begin / 2, end, run.fleet, job_time=(0.1, 0.6))


@fault
def long_lead(run, name, begin, end):
    """After slow searches, plans are committed seconds before they begin, and one after another."""
    for node in run.fleet.nodes:
        for robot in run.goals:
            history = node.machine._scheduler._histories[robot]
            history.alone, history.in_group = run.rng.uniform(1, 4, 2)
    for robot, spare in run.spares.items():
        for time, goal in zip(np.sort(run.rng.uniform(2, 6, 2)), (spare, None), strict=True):
            run.fleet.at(time, run.send, robot, run.first_goals[robot] if goal is None else goal)
    run.may_fail = True
    restart(run, name, run.rng.uniform(2.5, 6), FAULTS_END)


@fault
def partition(run, name, begin, end):
    side = {name, *(node.name for node in run.fleet.nodes if run.rng.random() < 0.3)}
    cut(run, begin, end, run.fleet.split(side))


@fault
def one_way_links(run, name, begin, end):
    is_deaf, some = run.rng.random() < 0.5, set(others(run, name)[: run.rng.integers(1, 12)])
    if is_deaf:
        cut(run, begin, end, lambda sender, receiver, _: receiver == name and sender in some)
    else:
        cut(run, begin, end, lambda sender, receiver, _: sender == name and receiver in some)


@fault
def partition_at_the_vote(run, name, begin, end):
    phase = run.rng.choice([Phase.VOTING, Phase.COMMITTED])
    strike_on(
        run,
        lambda out: isinstance(out, Transaction) and out.phase == phase,
        lambda _: cut(run, run.fleet.time, FAULTS_END, run.fleet.split({name})),
    )


@fault
def decision_lost(run, name, begin, end):
    def drops(_, receiver, message):
        return receiver == name and getattr(message, "phase", None) is Phase.COMMITTED

    cut(run, 0.0, end, drops)


@fault
def one_place_for_many(run, name, begin, end):
    """Proposals for one place, all at once, over a network on which they cross."""
    between(run, begin, begin + 3, run.fleet, delay=(0.05, 0.25))
    for each in [name, *others(run, name)[:2]]:
        contest(run, each, max(begin, 3.0))


@fault
def one_place_across_a_partition(run, name, begin, end):
    """Two sides claim one place. Sometimes a robot between them hears both."""
    rival, *rest = others(run, name)
    bridge = set(rest[:1] if run.rng.random() < 0.5 else [])
    rest = rest[len(bridge) :]
    drops = run.fleet.split({name, *rest[: len(rest) // 2]})
    cut(
        run,
        2.5,
        FAULTS_END,
        lambda a, b, m: drops(a, b, m) and {a, b}.isdisjoint(bridge | {COORDINATOR}),
    )
    contest(run, name, 6.0)
    contest(run, rival, 6.0 + run.rng.uniform(0, 2))


@fault
def forgetful_voter(run, name, begin, end):
    """A voter helps one side to a majority, restarts, and then hears only the other side."""
    rival, *rest = others(run, name)
    voter, side = rest[:1], {name, *rest[1 : (len(rest) + 1) // 2]}
    cut(run, 1.0, 5.5, run.fleet.split(side | set(voter)))
    cut(run, 5.5, FAULTS_END, run.fleet.split(side))
    contest(run, name, 4.0)
    for each in voter:
        restart(run, each, 5.4, 5.5)
    contest(run, rival, 7.0)


@fault
def witnesses_leave(run, name, begin, end):
    """The robots that recorded a proposal leave, and only the other side hears them go."""
    rival, *rest = others(run, name)
    witnesses = rest[: (len(rest) + 1) // 2]
    cut(run, 1.0, 6.0, run.fleet.split({name, *witnesses}))
    cut(run, 6.0, FAULTS_END, run.fleet.split({name}))
    contest(run, name, 4.0)
    for each in witnesses:
        leave(run, each, 5.9, FAULTS_END)
    contest(run, rival, 7.0)


@fault
def deaf_crossing(run, name, begin, end):
    """One robot misses another's claims, while they are sent across each other's way."""
    rival = others(run, name)[0]

    def drops(_, receiver, message):
        return receiver == name and isinstance(message, Claim) and message.robot == rival

    cut(run, 3.0, FAULTS_END, drops)
    for each, time in ((name, 3.0), (rival, 4.5)):
        run.fleet.at(time, run.send, each, -0.25 * run.first_goals[each], False)
        run.fleet.at(FAULTS_END, lambda each=each: run.send(each, run.goals[each]))
    run.may_fail = True


@fault
def restart(run, name, begin, end):
    run.fleet.at(begin, run.fleet.kill, name)
    run.fleet.at(end, run.restart, name)


@fault
def restart_with_the_clock_set_back(run, name, begin, end):
    run.fleet.at(begin, run.fleet.kill, name)
    run.fleet.at(end, lambda: run.restart(name, incarnation=7))


@fault
def late_start(run, name, begin, end):
    restart(run, name, 0.0, end)


@fault
def coordinator_restart(run, name, begin, end):
    if run.fleet.node(COORDINATOR):
        restart(run, COORDINATOR, begin / 4, end)


@fault
def killed_in_a_transaction(run, name, begin, end):
    kinds = (BidRequest, Claim, Transaction)[run.rng.integers(3) :]
    phase = run.rng.choice([Phase.NEGOTIATING, Phase.VOTING, Phase.COMMITTED])

    def is_trigger(out):
        return (
            isinstance(out, kinds)
            and getattr(out, "phase", phase) == phase
            and getattr(out, "pending", 1)
        )

    def kill(sender):
        victim = sender.name if run.rng.random() < 0.5 else name
        restart(run, victim, run.fleet.time, max(end, run.fleet.time))

    strike_on(run, is_trigger, kill)


@fault
def join(run, name, begin, end):
    """Robots that the others' files do not list arrive at the edge, and drive in."""
    scenario = run.fleet.scenario
    for newcomer, side in list(zip("xy", (1, -1), strict=True))[: run.rng.integers(1, 3)]:
        start, goal = side * np.array([6.5, 6.5]), side * np.array([5.0, 5.0])
        robot = replace(scenario.robot(name), name=newcomer, start=start, goals=(Goal(goal),))
        run.scenarios[newcomer] = replace(scenario, robots=(scenario.robot(name), robot))
        run.goals[newcomer] = run.first_goals[newcomer] = goal
        run.fleet.at(run.rng.uniform(begin, end), run.restart, newcomer)


@fault
def twin(run, name, begin, end):
    def start():
        run.fleet.at(end, run.fleet.end, run.fleet.start(name, drives=False))

    run.fleet.at(begin, start)


@fault
def held_back(run, name, begin, end):
    between(run, begin, end, run.fleet.bodies[name], pace=run.rng.choice([0.0, 0.5]))


@fault
def push(run, name, begin, end):
    def shove():
        body, bodies = run.fleet.bodies[name], run.fleet.bodies.values()
        # No protocol can save a robot that is shoved right in front of another.
        if sorted(np.hypot(*(body.position - other.position)) for other in bodies)[1] > 2.0:
            angle = run.rng.uniform(0, 7)
            body.position = body.position + 0.35 * np.array([np.cos(angle), np.sin(angle)])

    run.fleet.at(begin + 0.5, shove)


@fault
def odometry(run, name, begin, end):
    between(run, begin, end, run.fleet.bodies[name], odometry=run.rng.choice(["silent", "nan"]))


@fault
def clock_skew(run, name, begin, end):
    node, skew = run.fleet.node(name), run.rng.choice([-1.0, 0.4, 1.0])
    between(run, begin * (run.rng.random() < 0.5), end, node, skew=skew)


@fault
def replay(run, name, begin, end):
    fleet = run.fleet

    def tap(_, output):
        is_stale = isinstance(output, PlanMessage | Transaction | Claim) or run.rng.random() < 0.02
        if is_stale and hasattr(output, "__post_init__") and fleet.time < end:
            fleet.at(run.rng.uniform(fleet.time, end), fleet.inject, output)
        if isinstance(output, PlanMessage) and fleet.time < end:
            stranger = replace(output, incarnation=int(run.rng.integers(100, 200)))
            fleet.at(fleet.time, fleet.inject, stranger)

    fleet.taps.append(tap)


@fault
def new_goals(run, name, begin, end):
    at_once = run.rng.random() < 0.5
    for robot, spare in run.spares.items():
        if robot == name or run.rng.random() < 0.6:
            run.fleet.at(begin if at_once else run.rng.uniform(begin, end), run.send, robot, spare)


@fault
def stream_of_goals(run, name, begin, end):
    for time in np.arange(begin, min(end, begin + 3), 0.1):
        jitter = run.rng.uniform(-0.1, 0.1, 2) * (run.rng.random() < 0.5)
        run.fleet.at(time, run.send, name, run.spares[name] + jitter)


@fault
def cancel(run, name, begin, end):
    run.may_fail = True
    run.fleet.at(begin, lambda: run.fleet.node(name) and run.fleet.call(name, "cancel"))


@fault
def stop(run, name, begin, end):
    def order(stopped):
        for node in run.fleet.nodes:
            if node.name == name or not stopped:
                node.machine.order_stop(stopped, run.fleet.now(node))

    run.fleet.at(begin, order, True)
    for time in (end, FAULTS_END + 1, FAULTS_END + 2):
        run.fleet.at(time, order, False)


@fault
def leave(run, name, begin, end):
    run.may_fail = True
    run.fleet.at(begin, lambda: run.fleet.node(name) and run.fleet.call(name, "leave"))
    restart(run, name, begin + 1.0, max(end, begin + 1.1))


@fault
def keep_out(run, name, begin, end):
    """A robot that waits for the area to open may stand on another's goal, which is then taken."""
    run.may_fail = True
    corner = run.first_goals[name] + run.rng.uniform(-1.5, 0.5, 2)
    run.fleet.at(
        begin, run.fleet.close_areas, closed_box(corner, corner + run.rng.uniform(0.3, 1.5, 2))
    )
    run.fleet.at(end, run.fleet.close_areas, None)
