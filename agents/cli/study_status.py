"""`experiment status`: the certificate, or else an estimate that cannot be taken for one."""

import dataclasses

import numpy as np

from matching_gym.checks import counted

from ..study import Estimate, Forecast
from ..study.sheets import SheetExperiment
from ..study.simulation import MOST_PAIRS
from .output import print_json, print_table, printable

_MOST_ROWS = 40
_SHOWN = "certified withheld samples recommendation open_challenges pending claims kept_as_totals"
_SHOWN += " rounds_asked lone_ratings"
_FAVOURED = {"players": "the players", "arms": "the arms", "neither": "neither side"}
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
        f"The chance that the matching is stable within ε = {epsilon:g} is {chance}.",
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


def _hint_line(side: str, low: float, likeliest: float, high: float) -> str:
    verdict = "bear out" if low > 0 else "contradict" if high < 0 else "do not yet bear out"
    advice = " Check that higher is better in them." * (high < 0)
    return (
        f"  The trials {verdict} the {side}' hints, whose correlation with the true means is about "
        f"{likeliest:.2f} ({low:.2f} to {high:.2f}).{advice}"
    )


def _programme_lines(experiment: SheetExperiment) -> list[str]:
    programme, lines = experiment.programme, [f"Pending trials: {len(experiment.pending)}."]
    if lone := experiment.lone_ratings:
        lines.append(f"Ratings without the other side's, which inform only the estimate: {lone}.")
    if planned := programme.planned_rounds:
        lines.append(f"Rounds asked for: {experiment.rounds_asked} of the {planned} planned.")
    if not programme.repeats:
        lines.append("The rule of no repeats puts a certificate out of reach on most markets.")
    if rules := programme.rules_broken_by(np.full(experiment.problem.players, -1)):
        lines.append(f"A certificate needs a stable matching that keeps these rules: {rules}.")
    return lines


def status_lines(experiment: SheetExperiment, guess: Estimate, forecasts: bool = True) -> list[str]:
    problem, certified, withheld = experiment.problem, experiment.certified, experiment.withheld
    programme, is_rated = experiment.programme, experiment.samples or experiment.lone_ratings
    verdict = "Certified" if certified else "Not certified"
    lines = [f"{verdict} at δ = {problem.delta:g}, after {counted(experiment.samples, 'trial')}."]
    if not is_rated:
        lines.append("Nothing has been tried yet, so no rating supports the matching.")
    if experiment.claims > 1:
        lines.append(
            f"New pairs or settings have come, so the study has made {experiment.claims} claims, "
            "each with its own chance δ of a wrong certificate."
        )
    if withheld:
        lines.append(f"Withheld: {withheld}.")
    elif not certified and programme.repeats and (challenges := experiment.open_challenges):
        # They challenge the rule's recommendation, so their names would not fit the estimate.
        lines.append(f"A certificate waits for {counted(len(challenges), 'pair')}.")
    if not certified:
        lines += _programme_lines(experiment)
    if is_rated and not certified:
        lines += ["", "Estimates, from a model of the rewards and with no guarantee:"]
        lines += _estimate_lines(guess, problem.epsilon)
        if forecasts and programme.repeats and not withheld:
            lines.append(_forecast_line(experiment.forecast(), problem.pairs))
    if unplaced := programme.roster.unplaced(guess.matching):
        lines.append(f"Warning: {unplaced}.")
    for side, quality in guess.hint_quality.items():
        untested = f"No trial has tested the {side}' hints yet."
        lines.append(_hint_line(side, *quality) if is_rated else untested)
    return [
        *lines,
        f"Among the matchings that look stable, this favours {_FAVOURED[guess.favours]}.",
    ]


def print_status(experiment: SheetExperiment, guess: Estimate, as_json: bool) -> None:
    if as_json:
        rounds, is_reached = experiment.forecast() or (None, True)
        answer = {"matching": guess.matching, "basis": basis_of(experiment), "note": _NOTE}
        found = {name: getattr(experiment, name) for name in _SHOWN.split()}
        found["unplaced"] = experiment.programme.roster.unplaced(guess.matching)
        found["rounds_left"] = rounds if is_reached else None
        found["rounds_left_over"] = None if is_reached else rounds
        return print_json(answer | found | {"estimate": dataclasses.asdict(guess)})
    print("\n".join(map(printable, status_lines(experiment, guess))), end="\n\n")
    title = "arm" if experiment.certified else "arm (estimate)"
    rows = [
        {"player": str(p), title: "" if a is None else str(a)} for p, a in guess.matching.items()
    ]
    print_table(rows[:_MOST_ROWS], text_columns=2)
    if rows[_MOST_ROWS:]:
        print(f"... and {len(rows) - _MOST_ROWS} more, which --save FILE.csv lists")
