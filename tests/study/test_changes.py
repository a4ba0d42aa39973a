"""People join and leave, and seats change."""

import numpy as np
import pandas as pd
import pytest

from matching_agents import Experiment, StopAware
from matching_agents.study.roster import Roster
from matching_gym import Market

pytestmark = pytest.mark.filterwarnings("ignore:the study has new pairs")

PLAYERS, ARMS = ["Ada", "Ben", "Cy", "Di"], ["Red", "Blue", "Green"]
MEANS = np.array(
    [
        [[7, 5, 3], [7, 3, 5], [5, 3, 7], [7, 5, 3]],
        [[7, 3, 1], [5, 7, 3], [3, 5, 7], [1, 1, 5]],
    ],
    float,
)
RANKS = pd.DataFrame(-MEANS[1], PLAYERS, ARMS).rank().rename_axis("player")


def start(two_sided=True, **settings):
    ranks = None if two_sided else RANKS.iloc[:3, :2]
    settings = {"sigma": 1.0, "stopping": "verify2", "capacities": [2, 1]} | settings
    return Experiment(PLAYERS[:3], ARMS[:2], two_sided, arm_ranks=ranks, **settings)


def certify(experiment, rng):
    for _ in range(2000):
        if experiment.certified:
            return experiment.recommendation
        for player, arm in experiment.pending + experiment.ask_batch():
            experiment.tell(
                player, arm, *rng.normal(MEANS[:, PLAYERS.index(player), ARMS.index(arm)])
            )
    raise AssertionError("it did not stop")


def blocking_pairs(matching, seats):
    part = np.ix_([PLAYERS.index(p) for p in matching], [ARMS.index(a) for a in seats])
    market = Market(MEANS[0][part], MEANS[1][part], capacities=list(seats.values()))
    return market.blocking_pairs([list(seats).index(a) if a else -1 for a in matching.values()])


STEPS = [
    ({"remove_players": ["Ada"]}, "Ben Cy", {"Red": 2, "Blue": 1}),
    ({"seats": {"Red": 1}, "add_players": ["Di"]}, "Ben Cy Di", {"Red": 1, "Blue": 1}),
    (
        {"add_arms": ["Green"], "seats": {"Green": 2}},
        "Ben Cy Di",
        {"Red": 1, "Blue": 1, "Green": 2},
    ),
    ({"remove_arms": "Blue", "add_players": "Ada"}, "Ada Ben Cy Di", {"Red": 1, "Green": 2}),
]


@pytest.mark.parametrize(
    "two_sided, settings",
    [
        (True, {}),
        (False, {}),
        (True, {"stopping": "mixture"}),
        pytest.param(True, {"goal": "player-optimal"}, marks=pytest.mark.slow),
        pytest.param(True, {"agent": "learned"}, marks=pytest.mark.slow),
    ],
)
def test_each_change_ends_in_a_right_certificate_and_replays(two_sided, settings, tmp_path):
    experiment, rng = start(two_sided, **settings), np.random.default_rng(0)
    certify(experiment, rng)
    for change, players, seats in STEPS:
        experiment.ask_batch()
        ranks = None if two_sided or len(change) == 1 else RANKS.loc[players.split(), list(seats)]
        samples = experiment.samples
        experiment.change(**change, arm_ranks=ranks)
        assert experiment.samples == samples == len(experiment.trials)
        experiment.save(tmp_path / "e.json")
        experiment = Experiment.load(tmp_path / "e.json")
        assert all(p in players and a in seats for p, a in experiment.pending)
        assert list(experiment.estimate().matching) == players.split()
        matching = certify(experiment, rng)
        assert list(matching) == players.split() and not blocking_pairs(matching, seats)
    before = experiment.observation, experiment.certified_at
    experiment.correct(1)
    np.testing.assert_equal((experiment.observation, experiment.certified_at), before)


def test_a_change_abandons_the_candidate_and_the_next_takes_the_next_share():
    experiment, rng = start(epsilon=0.5), np.random.default_rng(0)
    certify(experiment, rng)
    adoptions = experiment.observation["adoptions"]
    experiment.change(seats={"Red": 1})
    assert not experiment.observation["fresh_counts"].any()
    certify(experiment, rng)
    assert experiment.observation["adoptions"] > adoptions


def certificates(studies, lead=0.0):
    """Whether each certificate is right. Only the arms that look best and worst stay.

    But for the first arm's `lead`, all arms are within a hair of each other.
    """
    means, verdicts = np.linspace(1e-3, 0, 400), []
    means[0] += lead
    for seed in range(studies):
        rng, experiment = np.random.default_rng(seed), Experiment(1, 400, sigma=1.0, delta=0.3)
        rewards = rng.normal(means, 1, (12, 400))
        table = {"player": 0, "arm": np.tile(np.arange(400), 12), "player_reward": rewards.ravel()}
        experiment.tell_log(pd.DataFrame(table))
        order = rewards.mean(axis=0).argsort().tolist()
        assert not experiment.certified
        experiment.change(remove_arms=order[1:-1])
        if experiment.certified:
            verdicts.append(order[-1] < order[0])
    return verdicts


def test_leaving_that_depends_on_the_trials_keeps_the_guarantee_and_would_not_otherwise(
    monkeypatch,
):
    assert certificates(16).count(False) <= 2
    # No study can stop on a hair, so this shows that leaving does not bar every certificate.
    assert certificates(4, lead=2.0) == [True] * 4
    monkeypatch.setattr(Roster, "widest", property(lambda roster: roster.problem))
    assert certificates(16).count(False) >= 6


def test_only_new_pairs_start_a_new_claim(recwarn):
    experiment = start()
    experiment.tell("Ada", "Red", 1.0, 1.0)
    experiment.change(remove_players=["Ada"], seats={"Blue": 3})
    experiment.change(add_players=["Ada"])
    assert not recwarn
    with pytest.warns(UserWarning, match="new claim"):
        experiment.change(add_players=["Di"])


def test_a_log_that_has_grown_may_have_rows_of_someone_who_left():
    experiment = start()
    log = pd.DataFrame(
        {"player": ["Ada", "Ben"], "arm": "Red", "player_reward": 1, "arm_reward": 2}
    )
    experiment.tell_log(log[:1])
    experiment.change(remove_players=["Ada"])
    assert experiment.tell_log(log, only_new=True) == 1


def test_a_trial_of_someone_who_left_can_be_corrected_but_not_told():
    experiment = start()
    experiment.tell("Ada", "Red", 1.0, 1.0)
    experiment.change(remove_players=["Ada"], add_players=["Di"])
    experiment.correct(1, 2.0)
    assert experiment.observation["player_means"][0] == 2
    with pytest.raises(ValueError, match="has left"):
        experiment.tell("Ada", "Red", 1.0, 1.0)
    with pytest.raises(ValueError, match="Di"):
        experiment.correct(1, player="Di")


@pytest.mark.parametrize(
    "settings, change, cause",
    [
        ({}, {"add_players": ["Ben"]}, "already"),
        ({}, {"add_players": ["Di", "Di"]}, "repeats"),
        ({}, {"remove_players": ["Di"]}, "unknown player"),
        ({}, {"remove_arms": ["Red", "Blue"]}, "nothing to match"),
        ({}, {"seats": {"Red": -1}}, "seats of Red"),
        ({}, {"arm_ranks": RANKS}, "one-sided"),
        ({"two_sided": False}, {"add_players": ["Di"]}, "ranks 'Di'"),
        ({"two_sided": False}, {"add_players": ["Di"], "arm_ranks": RANKS.iloc[:3, :2]}, "Di"),
        ({"stopping": "paper", "capacities": 1}, {"remove_players": ["Cy"]}, "'paper' rule"),
    ],
)
def test_a_refused_change_changes_nothing(settings, change, cause, tmp_path):
    experiment = start(**settings)
    experiment.save(tmp_path / "before")
    with pytest.raises(ValueError, match=cause):
        experiment.change(**change)
    experiment.save(tmp_path / "after")
    assert (tmp_path / "before").read_text() == (tmp_path / "after").read_text()


def test_an_agent_of_ones_own_goes_on_and_is_made_anew_for_another_size(tmp_path, recwarn):
    experiment = start(agent=StopAware)
    experiment.change(remove_players=["Ada"])
    assert not recwarn
    with pytest.warns(UserWarning, match="made anew"):
        experiment.change(add_players=["Di"])
    experiment.save(tmp_path / "e.json")
    matching = certify(Experiment.load(tmp_path / "e.json"), np.random.default_rng(0))
    assert not blocking_pairs(matching, {"Red": 2, "Blue": 1}) and not recwarn
