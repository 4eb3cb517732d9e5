"""`ccpa simulate`: what a plan's risk is in noisy runs."""

from __future__ import annotations

import argparse
from typing import Any

from ccpa_ros.cli import options
from ccpa_ros.cli.console import SUCCESS, Progress, counted, print_json, print_list
from ccpa_ros.evaluation.monte_carlo import RiskReport, simulate
from ccpa_ros.evaluation.noise import NOISES
from ccpa_ros.evaluation.rates import CONFIDENCE, Rate
from ccpa_ros.files.plan import load_plan_and_rounds
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.safety.rules import Rules


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_plan_argument(parser)
    parser.add_argument(
        "--draws", type=options.whole_number(1), default=1000, metavar="N", help="runs (1000)"
    )
    parser.add_argument(
        "--noise",
        choices=NOISES,
        default="gaussian",
        help="its distribution (gaussian); each has the scenario's covariance",
    )
    parser.add_argument(
        "--duration",
        type=options.positive_number,
        metavar="SECONDS",
        help="of a run (until every robot has parked)",
    )
    parser.add_argument(
        "--seed", type=options.whole_number(0), help="of the noise (the scenario's)"
    )
    options.add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    """Succeed whatever the rates are: this measures, and `ccpa check` judges."""
    (scenario, plans), rounds = load_plan_and_rounds(args.plan)
    seed = scenario.seed if args.seed is None else args.seed
    runs = counted(args.draws, "run")
    with Progress() as progress:
        report = simulate(
            scenario,
            plans,
            args.draws,
            args.noise,
            seed,
            args.duration,
            lambda share: progress(f"simulating {runs}: {share:.0%}"),
        )
    if args.json:
        print_json(_data(report) | {"rounds": rounds, "noise": args.noise, "seed": seed})
    else:
        print(f"{runs} of {report.duration:.2f} s, with {args.noise} noise")
        if any(robot.lasting_error for robot in scenario.robots):
            print("each robot is off by its whole lasting errors, in a new direction in each run")
        _print_report(report, _promise(scenario, report, args.noise), rounds)
    return SUCCESS


def _data(report: RiskReport) -> dict[str, Any]:
    return {
        "collision_rate": report.collision_rate,
        "collision_rate_interval": report.per_run.interval,
        "instant_rate": report.per_instant.share,
        "instant_rate_interval": report.per_instant.interval,
        "run_risk": report.run_risk,
        "worst_instant": report.worst_pair and {"pair": report.worst_pair, "t": report.worst_time},
        "pairs": [{"pair": pair, "rate": rate.share} for pair, rate in report.pairs.items()],
        "path_length": report.path_length,
        "squared_goal_distance": report.goal_error,
        "confidence": CONFIDENCE,
        "draws": report.per_run.draws,
        "duration": report.duration,
        "steps": report.steps,
    }


def _promise(scenario: Scenario, report: RiskReport, noise: str) -> str:
    """What the proof says of the rates."""
    if scenario.criterion != "tube":
        delta = Rules.of(scenario).criterion.delta
        return f"  delta ({100 * delta:.3g}%) is a bound on this rate, not on A"
    if report.run_risk is None:
        return "the plan is not certified, so no run_risk bounds A"
    bound = f"run_risk for this duration   {report.run_risk:.3g}"
    if noise != "gaussian":
        return f"{bound}: no bound on A here, since {noise} noise has jumps"
    agrees = report.per_run.interval[0] <= report.run_risk
    return f"{bound}: a bound on A, which these runs {'agree with' if agrees else 'EXCEED'}"


def _print_report(report: RiskReport, promise: str, rounds: int | None) -> None:
    print(f"A  runs with a collision     {_rate(report.per_run)}")
    print(f"B  path length               {report.path_length:.2f} m")
    print(f"C  squared distance to goals {report.goal_error:.4g} m^2")
    print(f"D  coordination rounds       {'not recorded' if rounds is None else rounds}")
    print(f"worst pair at one instant    {_rate(report.per_instant)}")
    if report.worst_pair is not None:
        print(f"  {' and '.join(report.worst_pair)}, at t = {report.worst_time:.3f} s")
    print(promise)
    if report.pairs:
        print("runs with a collision, by pair (the intervals hold all together):")
        print_list([f"{a} and {b}: {_rate(rate)}" for (a, b), rate in report.pairs.items()])


def _rate(rate: Rate) -> str:
    low, high = (f"{100 * bound:.4g}%" for bound in rate.interval)
    return f"{100 * rate.share:.4g}% ({CONFIDENCE:.0%} interval: {low} to {high})"
