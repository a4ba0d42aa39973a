"""A programme's rules, against brute force."""

import itertools
from collections import Counter

import numpy as np
import pytest

from matching_agents import Experiment
from matching_agents.study.programme import assignment
from matching_gym import Market
from matching_gym.errors import StudyWarning
from matching_gym.problem.seat_limits import Seating

PLAYERS, ARMS = ["Ann", "Bo", "Cy", "Di"], ["Art", "Web", "Lab"]
MEANS = np.array([[[9, 5, 1]] * 4, [[x] * 3 for x in (9, 7, 4, 1)]], float)


def study(**settings):
    return Experiment(PLAYERS, ARMS, True, **{"sigma": 0.1, "capacities": 2} | settings)


def told(experiment):
    for i, k in [*np.ndindex(4, 3)] * 2:
        experiment.tell(PLAYERS[i], ARMS[k], *MEANS[:, i, k])
    return experiment


@pytest.mark.parametrize("seed", range(25))
def test_an_assignment_is_the_best_that_meets_the_limits(seed):
    rng = np.random.default_rng(seed)
    values, least = rng.normal(size=(4, 3)), rng.integers(2, size=3)
    seating = Seating.of(least + rng.integers(2, size=3), rng.random((4, 3)) < 0.6, (4, 3))

    def worth(arm_of):
        pairs = [(i, k) for i, k in enumerate(arm_of) if k >= 0]
        sizes = np.bincount([k for _, k in pairs], minlength=3)
        fits = (least <= sizes).all() and (sizes <= seating.capacities).all()
        fits = fits and all(seating.allowed[pair] for pair in pairs)
        return (len(pairs), sum(values[pair] for pair in pairs)) if fits else (-1, 0)

    best, found = (
        max(map(worth, itertools.product(range(-1, 3), repeat=4))),
        assignment(values, seating, least),
    )
    assert found is None if best[0] < 0 else worth(found) == pytest.approx(best)


def test_nobody_repeats_an_arm_and_each_round_is_full():
    experiment, seen = Experiment(6, 3, True, sigma=1.0, capacities=2, repeats=False), Counter()
    for number in range(3):
        seen.update(batch := experiment.ask_batch())
        experiment.end()
        experiment.cancel(*batch[0])  # it ran, and was never rated
        for pair in batch[2:]:
            experiment.tell(*pair, number, pair[1])
        experiment.discard(experiment.trials["trial"].iloc[-1])
    assert set(seen.values()) == {1} and len(seen) == 18 and experiment.forecast() is None
    with pytest.warns(StudyWarning, match="no trial for 0, 1, .* no repeats"):
        assert experiment.ask_batch() == []


@pytest.mark.parametrize("settings", [{}, {"planned_rounds": 3}, {"capacities": [2, 9, 2]}])
def test_someone_can_be_away_for_one_round(settings):
    experiment = study(**settings)
    batch = dict(experiment.ask_batch(absent="Bo", closed=["Web"]))
    assert sorted(batch) == ["Ann", "Cy", "Di"] and "Web" not in batch.values()
    with pytest.warns(StudyWarning, match="Ann.* stay pending"):
        assert experiment.ask_batch(absent=["Ann"], closed=["Art", "Lab"]) == [("Bo", "Web")]
    with pytest.raises(ValueError, match="unknown player 'Art'"):
        experiment.ask_batch(absent=["Art"])


@pytest.mark.parametrize("short", [{}, {"planned_rounds": 3}])
@pytest.mark.parametrize(
    ("rules", "places", "words"),
    [
        ({"fixed": {"Di": "Art"}}, "Art Web Web Art", "Di is fixed at Art"),
        ({"least": {"Lab": 1}}, "Art Art Web Lab", "Lab needs 1 player"),
        ({"least": {"Lab": 2}, "fixed": {"Ann": "Lab"}}, "Lab Art Art Lab", "Ann is fixed at Lab"),
    ],
)
def test_the_estimate_keeps_a_rule_that_rules_out_a_certificate(
    rules, places, words, short, tmp_path
):
    with pytest.warns(StudyWarning, match=f"withheld.*{words}"):
        told(study(**rules, **short)).save(tmp_path / "e.json")
    experiment = Experiment.load(tmp_path / "e.json")
    assert list(experiment.estimate().matching.values()) == places.split()
    assert not experiment.certified and experiment.certified_at is None
    assert words in experiment.withheld
    experiment.change(fixed=dict.fromkeys(PLAYERS), least={"Lab": 0})
    assert experiment.certified


def test_rules_that_the_stable_matching_keeps_leave_its_certificate():
    experiment = told(study(fixed={"Ann": "Art"}, least={"Web": 2}))
    arm_of = [ARMS.index(arm) for arm in experiment.estimate().matching.values()]
    assert experiment.certified and not Market(*MEANS, capacities=2).blocking_pairs(arm_of)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"least": {"Lab": 3}}, "cannot be met.*: Lab needs 3 players$"),
        ({"least": {"Art": 2, "Lab": 2}}, "Art needs 2 players, Web needs 1 player, Lab needs 2"),
        ({"seats": {"Web": 0}}, "Web needs 1 player"),
        ({"fixed": {"Bo": "Art", "Cy": "Art"}}, "at Art, which has too few seats"),
        ({"remove_arms": "Art"}, "Ann cannot be fixed at Art"),
        ({"fixed": {"Ed": "Art"}}, "unknown player 'Ed'"),
        ({"fixed": ["Ann"]}, "fixed must be a dict"),
        ({"least": {"Lab": -1}}, "least number of Lab"),
        ({"epsilon": -1}, "epsilon"),
        ({"bounds": (1, 5)}, "bounds"),
    ],
)
def test_a_rule_that_cannot_be_met_is_named_and_changes_nothing(change, words, tmp_path):
    experiment = study(fixed={"Ann": "Art"}, least={"Web": 1})
    experiment.save(tmp_path / "before")
    with pytest.raises(ValueError, match=words):
        experiment.change(**change)
    experiment.save(tmp_path / "after")
    assert (tmp_path / "before").read_text() == (tmp_path / "after").read_text()


def test_a_player_with_no_place_beside_free_seats_is_named(cli):
    experiment = told(study())
    experiment.change(acceptable=[[1, 1, 1]] * 3 + [[1, 0, 0]])
    with pytest.warns(StudyWarning, match="no place for Di, beside free seats at Web, Lab"):
        assert experiment.estimate().matching["Di"] is None
    experiment.save("e.json")
    assert "Warning: no place for Di" in cli("experiment status e.json")


@pytest.mark.parametrize("change", [{"epsilon": 0.1}, {"bounds": (0, 100)}])
def test_another_tolerance_or_scale_is_judged_as_a_new_study_would(change, tmp_path, uncompiled):
    settings = {"family": "bounded", "bounds": (1, 10), "epsilon": 3.0}
    old, new = Experiment(1, 2, True, **settings), Experiment(1, 2, True, **settings | change)
    while not old.certified:
        for experiment, arm in itertools.product((old, new), (0, 1)):
            experiment.tell(0, arm, 5 + arm + experiment.samples % 3, 5)
    with pytest.raises(ValueError, match="rating of 7, outside.*tell --past"):
        old.change(bounds=(1, 6))
    with pytest.warns(StudyWarning, match=f"other {next(iter(change))}, so it starts a new claim"):
        old.change(**change)
    old.save(tmp_path / "e.json")
    again = Experiment.load(tmp_path / "e.json")
    assert again.problem == new.problem and not again.certified
    np.testing.assert_allclose(*(own._ledger.evidence.state["variances"] for own in (again, new)))
    assert again.estimate() == new.estimate()
