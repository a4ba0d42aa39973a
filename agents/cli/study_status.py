"""`experiment status`: the certificate, or else an estimate that cannot be taken for one."""

import dataclasses

from matching_gym.checks import counted

from ..study import Estimate, Forecast
from ..study.sheets import SheetExperiment
from ..study.simulation import MOST_PAIRS
from .output import print_json, print_table, printable

_MOST_ROWS = 40
_SHOWN = "certified withheld samples recommendation open_challenges pending claims kept_as_totals"
_NOTE = (
    "Use matching, which is what status prints and saves. "
    "Until the study is certified, recommendation is only what the stopping rule is testing."
)


def basis_of(experiment: SheetExperiment) -> str:
    return "certified" if experiment.certified else "estimate"


def _percent(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"about {chance:.0%}"


def _estimate_lines(guess: Estimate, epsilon: float) -> list[str]:
    doubtful = (
        f"{player} with {arm} ({chance:.0%})"
        for player, arm, chance in guess.doubtful
        if chance >= 0.01
    )
    chance, bound = _percent(guess.chance_stable), guess.instability_bound
    lines = [
        f"The chance that the matching below is stable within ε = {epsilon:g} is {chance}.",
        f"The expected number of pairs that block it is {guess.blocking_pairs:.1f}.",
        f"With a chance of 90%, no pair would gain more than {bound:.2g} by leaving it.",
    ]
    if pairs := ", ".join(doubtful):
        lines.append(f"The likeliest to block are {pairs}.")
    return [f"  {line}" for line in lines]


def _forecast_line(left: Forecast | None, pairs: int) -> str:
    if pairs > MOST_PAIRS:
        return f"  The rounds to a certificate are forecast only for up to {MOST_PAIRS:,} pairs."
    if left is None:
        return "  It is too early to forecast the rounds to a certificate."
    if not left.is_reached:
        return f"  A certificate would take over {left.rounds:,} more rounds."
    return f"  A certificate would take roughly {float(f'{left.rounds:.2g}'):,.0f} more rounds."


def print_status(experiment: SheetExperiment, guess: Estimate, as_json: bool) -> None:
    left, problem, certified = experiment.forecast(), experiment.problem, experiment.certified
    if as_json:
        rounds, is_reached = left or (None, True)
        answer = {"matching": guess.matching, "basis": basis_of(experiment), "note": _NOTE}
        found = {name: getattr(experiment, name) for name in _SHOWN.split()}
        found["rounds_left"] = rounds if is_reached else None
        found["rounds_left_over"] = None if is_reached else rounds
        return print_json(answer | found | {"estimate": dataclasses.asdict(guess)})
    verdict = "Certified" if certified else "Not certified"
    lines = [f"{verdict} at δ = {problem.delta:g}, after {counted(experiment.samples, 'trial')}."]
    if not experiment.samples:
        lines.append("Nothing has been tried yet, so no rating supports the matching below.")
    if experiment.claims > 1:
        lines.append(
            f"New pairs have joined, so the study has made {experiment.claims} claims, "
            "each with its own chance δ of a wrong certificate."
        )
    if withheld := experiment.withheld:
        lines.append(f"Withheld: {withheld}.")
    elif not certified and (challenges := experiment.open_challenges):
        # They challenge the rule's recommendation, so their names would not fit the estimate.
        lines.append(f"A certificate waits for {counted(len(challenges), 'pair')}.")
    if not certified:
        lines.append(f"Pending trials: {len(experiment.pending)}.")
    if experiment.samples and not certified:
        lines += ["", "Estimates, from a model of the rewards and with no guarantee:"]
        lines += _estimate_lines(guess, problem.epsilon)
        lines += [] if withheld else [_forecast_line(left, problem.pairs)]
    print("\n".join(map(printable, lines)), end="\n\n")
    title = "arm" if certified else "arm (estimate)"
    rows = [
        {"player": str(p), title: "" if a is None else str(a)} for p, a in guess.matching.items()
    ]
    print_table(rows[:_MOST_ROWS], text_columns=2)
    if rows[_MOST_ROWS:]:
        print(f"... and {len(rows) - _MOST_ROWS} more, which --save FILE.csv lists")
