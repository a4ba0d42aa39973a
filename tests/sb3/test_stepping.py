"""`evaluate(model)` is what stepping that model through its training wrappers gives, or refuses."""

import copy
import functools
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import (
    DtypeObservation,
    FlattenObservation,
    TransformAction,
    TransformObservation,
)
from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

from matching_agents import evaluate, run_suite
from matching_agents.evaluating.batches import env_kind
from matching_agents.learned import EquivariantPolicy, MatchingVecEnv, PairPolicy
from matching_agents.sb3.saved_models import load_model
from matching_gym import MarketGenerator
from matching_gym.wrappers import ActionMasks, FlatAction, PairFeatures, SeatBySeat, TaskFeatures

DATA = Path(__file__).parents[1] / "data"
MARKET = {"market": MarketGenerator("random", 2, 3), "two_sided": True, "max_episode_steps": 30}
BUDGET, CERTIFICATE, ROUNDS = (MARKET | own for own in ({"budget": 9}, {}, {"rounds": True}))
PAIRS, SEATS = [FlatAction, TaskFeatures], [SeatBySeat, TaskFeatures]
FLAT, EARLIER = [FlatAction, FlattenObservation], [FlatAction, PairFeatures]
EPISODES = 4


class Negated(BaseFeaturesExtractor):
    def __init__(self, space):
        super().__init__(space, space.shape[0])

    def forward(self, observation):
        return 0.1 - observation


OWN_EXTRACTOR = {"features_extractor_class": Negated}
OWN_LAYERS = {"net_arch": [7, 5, 3], "activation_fn": torch.nn.Tanh}
SHAPE = {"shape": (2, 3)}


def make(setting, layers):
    kind, arguments = env_kind(setting)
    return functools.reduce(
        lambda env, wrap: wrap(env), layers, gym.make(f"{kind}-v0", **arguments)
    )


def trained(algorithm, policy, layers, setting, kwargs=None, normalized=False):
    env = DummyVecEnv([lambda: make(setting, layers)])
    options = {DQN: {"buffer_size": 99}, QRDQN: {"buffer_size": 99}, ARS: {"n_delta": 2}}
    options = options.get(algorithm, {"n_steps": 16})
    with warnings.catch_warnings(action="ignore"):  # of batch sizes
        env = VecNormalize(env) if normalized else env
        return algorithm(policy, env, policy_kwargs=kwargs, seed=0, **options).learn(32)


def stepped(model, layers, setting):
    """Each pair's samples."""
    env, counts = make(setting, layers), 0
    normalize = getattr(model.get_vec_normalize_env(), "normalize_obs", lambda seen: seen)
    for episode in range(EPISODES):
        (observation, _), state, done = env.reset(seed=0, options={"episode": episode}), None, False
        while not done:
            masks = {"action_masks": env.action_masks()} if type(model) is MaskablePPO else {}
            action, state = model.predict(normalize(observation), state, None, True, **masks)
            observation, _, terminated, truncated, _ = env.step(action)
            done = terminated or truncated
        counts += env.unwrapped._observe()[0]["counts"]
    return counts.tolist()


def evaluated(agent, setting, **options):
    return evaluate(agent, episodes=EPISODES, **setting, **options).counts.ravel().tolist()


CASES = {
    "pairs": (PPO, PairPolicy, PAIRS, BUDGET),
    "pairs to a certificate": (A2C, PairPolicy, PAIRS, CERTIFICATE),
    "pairs in rounds": (PPO, PairPolicy, SEATS, ROUNDS),
    "own extractor": (PPO, PairPolicy, PAIRS, BUDGET, OWN_EXTRACTOR),
    "own extractor in rounds": (PPO, PairPolicy, SEATS, ROUNDS, OWN_EXTRACTOR),
    "two extractors": (
        *(PPO, PairPolicy, PAIRS, CERTIFICATE),
        OWN_EXTRACTOR | {"share_features_extractor": False},
    ),
    "own layers": (TRPO, PairPolicy, PAIRS, BUDGET, OWN_LAYERS | {"ortho_init": True}),
    "equivariant": (PPO, EquivariantPolicy, EARLIER, CERTIFICATE, SHAPE),
    "equivariant of one's own": (
        *(PPO, EquivariantPolicy, EARLIER, CERTIFICATE),
        SHAPE | OWN_LAYERS | OWN_EXTRACTOR,
    ),
    "linear equivariant": (PPO, EquivariantPolicy, EARLIER, CERTIFICATE, SHAPE | {"net_arch": []}),
    "ppo": (PPO, "MultiInputPolicy", [], ROUNDS, OWN_LAYERS),
    "a2c": (A2C, "MlpPolicy", PAIRS, BUDGET, OWN_EXTRACTOR),
    "trpo": (TRPO, "MlpPolicy", FLAT, BUDGET),
    "dqn": (DQN, "MultiInputPolicy", [FlatAction], CERTIFICATE, OWN_LAYERS),
    "qrdqn": (QRDQN, "MlpPolicy", PAIRS, BUDGET),
    "ars": (ARS, "MlpPolicy", PAIRS, BUDGET),
    "linear ars": (ARS, "LinearPolicy", FLAT, BUDGET),
    "maskable": (MaskablePPO, "MlpPolicy", [*PAIRS, ActionMasks], CERTIFICATE),
    "recurrent": (RecurrentPPO, "MlpLstmPolicy", PAIRS, BUDGET, {"lstm_hidden_size": 8}),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_model_and_its_file_play_as_it_steps(case, tmp_path):
    algorithm, _, layers, setting, *_ = CASES[case]
    model = trained(*CASES[case])
    model.save(path := tmp_path / "model.zip")
    expected = stepped(model, layers, setting)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*cannot be checked")
        assert evaluated(model, setting) == evaluated(path, setting) == expected
    assert evaluated(path, setting, wrappers=layers) == expected
    assert type(load_model(path)) is algorithm


@pytest.mark.slow
@pytest.mark.parametrize("case", ["pairs to a certificate", "pairs in rounds", "dqn", "ars"])
def test_a_normalised_model_plays_as_it_steps_and_its_file_is_refused(case, tmp_path):
    algorithm, policy, layers, setting, *_ = CASES[case]
    setting = setting | {"stopping": "verify2"}
    model = trained(algorithm, policy, layers, setting, normalized=True)
    assert evaluated(model, setting) == stepped(model, layers, setting)
    model.save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="VecNormalize"):
        evaluated(tmp_path / "model.zip", setting)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["own layers", "pairs in rounds", "equivariant"])
def test_shared_weights_play_another_size_as_a_model_of_that_size_does(case):
    algorithm, policy, layers, setting, *kwargs = CASES[case]
    shape, kwargs = ((3, 2), [{"shape": (3, 2)}]) if kwargs == [SHAPE] else ((3, 4), kwargs)
    other = setting | {"market": MarketGenerator("random", *shape)}
    model, twin = trained(*CASES[case]), trained(algorithm, policy, layers, other, *kwargs)
    twin.policy.load_state_dict(model.policy.state_dict())
    assert evaluated(model, other) == stepped(twin, layers, other)
    assert evaluated(model, setting) == stepped(model, layers, setting)


def test_an_extractor_of_ones_own_is_refused_on_another_size():
    with pytest.raises(ValueError, match="do not fit a two-sided 5x5"):
        evaluated(trained(*CASES["own extractor"]), BUDGET | {"market": "random"})


def flipped(env):
    return TransformAction(env, lambda pair: 5 - pair, None)


def clipped(env):
    return TransformObservation(env, lambda seen: seen * (seen > -0.5), None)


def masked(env):
    return ActionMasker(env, lambda _: np.arange(6) > 2)


@pytest.mark.parametrize(
    "algorithm, layers, setting",
    [
        (PPO, [*PAIRS, clipped], BUDGET),
        (PPO, [*PAIRS, flipped], BUDGET),
        (MaskablePPO, [*PAIRS, masked], BUDGET),
        pytest.param(PPO, [*SEATS, flipped], ROUNDS, marks=pytest.mark.slow),
    ],
)
def test_a_wrapper_that_keeps_the_spaces_is_refused_until_it_is_given(
    algorithm, layers, setting, tmp_path
):
    logged = [*layers, lambda env: Monitor(env, str(tmp_path / "log"))]
    model = trained(algorithm, PairPolicy if setting is ROUNDS else "MlpPolicy", logged, setting)
    with pytest.raises(ValueError, match="a wrapper of the model's env.*wrappers="):
        evaluated(model, setting)
    assert evaluated(model, setting, wrappers=layers) == stepped(model, layers, setting)


def test_an_env_that_cannot_be_checked_is_named():
    class Own(VecMonitor):
        pass

    model = PPO(PairPolicy, Own(DummyVecEnv([lambda: make(BUDGET, PAIRS)])))
    with pytest.warns(UserWarning, match=r"cannot be checked \(it has a Own\)"):
        evaluated(model, BUDGET)


def test_a_predict_of_ones_own_is_not_dropped_on_another_size():
    class Stubborn(PPO):
        def predict(self, observation, *_, **__):
            return np.zeros(observation.shape[:-1], int), None

    model = Stubborn(PairPolicy, make(BUDGET, PAIRS))
    assert evaluated(model, BUDGET) == [9 * EPISODES, 0, 0, 0, 0, 0]
    with pytest.raises(ValueError, match="do not fit"):
        evaluated(model, BUDGET | {"market": "random"})


@pytest.mark.slow
def test_a_checkpoint_that_was_trained_further_is_a_model_like_any_other(cli, small_runs):
    cli("train --output run --market random --budget 40 --steps 1000 --workers 1")
    setting = {"market": "random", "budget": 40}
    assert evaluated("run/model.zip", setting) == evaluated("run", setting)
    env = VecNormalize(MatchingVecEnv(8, "MatchingBudget-v0", PAIRS, **setting))
    PPO.load("run/model.zip", env, n_steps=8, batch_size=64).learn(64).save("tuned.zip")
    with pytest.raises(ValueError, match="VecNormalize"):
        evaluated("tuned.zip", setting)


def test_a_wrapper_that_changes_nothing_is_let_through():
    layers = [*PAIRS, lambda env: DtypeObservation(env, np.float64)]
    model = trained(PPO, "MlpPolicy", layers, BUDGET)
    assert evaluated(model, BUDGET) == stepped(model, layers, BUDGET)


@pytest.mark.parametrize("kwargs, normalized", [({}, True), (OWN_EXTRACTOR, False)])
def test_the_mask_holds_whatever_is_done_to_the_features(kwargs, normalized):
    inner = MatchingVecEnv(16, wrappers=PAIRS, market="random")
    env = VecNormalize(inner, norm_obs=normalized)
    model = PPO(PairPolicy, env, n_steps=16, policy_kwargs=kwargs, seed=0).learn(256)
    seen = torch.tensor(env.normalize_obs(raw := env.get_original_obs()))
    chances = model.policy.get_distribution(seen).distribution.probs.detach().numpy()
    choices = raw.reshape(16, 25, -1)[..., 0]
    assert 0 < choices.mean() < 1 and ((chances > 0) == choices).all()


def test_a_normalised_mask_is_warned_of():
    layers = [FlatAction, functools.partial(ActionMasks, into="observation")]
    with pytest.warns(UserWarning, match="scales action_mask"):
        VecNormalize(MatchingVecEnv(2, wrappers=layers, float_observations=True)).reset()


@pytest.mark.parametrize("case", ["own layers", "equivariant of one's own"])
def test_the_layers_are_those_asked_for(case):
    network = trained(*CASES[case]).policy.mlp_extractor
    for part in network.actor, network.critic:
        linear = [layer for layer in part.modules() if isinstance(layer, torch.nn.Linear)]
        assert list(dict.fromkeys(layer.out_features for layer in linear)) == [7, 5, 3, 1]
        kinds = [type(layer) for layer in part.modules()]
        assert kinds.count(torch.nn.Tanh) == 3 and torch.nn.ReLU not in kinds


def test_a_model_that_asked_for_layers_and_did_not_get_them_opens_as_it_was():
    with pytest.warns(UserWarning, match="usual layers"):
        model = PPO.load(DATA / "pair-policy-0.6.0-net-arch.zip")
    # As release 0.6.0 played it.
    assert stepped(model, PAIRS, BUDGET) == [16, 0, 18, 2, 0, 0]
    model.set_env(make(BUDGET, PAIRS))
    before = model.policy.parameters_to_vector()
    assert (model.learn(16).policy.parameters_to_vector() != before).any()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", ["pairs to a certificate", "equivariant"])
def test_a_traced_policy_takes_any_batch(case):
    class Deterministic(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.policy = trained(*CASES[case]).policy

        def forward(self, observation):
            return self.policy(observation, deterministic=True)

    env, module = MatchingVecEnv(7, wrappers=CASES[case][2], **CERTIFICATE), Deterministic()
    traced = torch.jit.trace(module, torch.tensor(env.reset()[:2]))
    seen = torch.tensor([env.step(np.arange(n, n + 7) % 6)[0] for n in range(9)][-1])
    for rows in 1, 7:
        torch.testing.assert_close(traced(seen[:rows]), module(seen[:rows]))


@pytest.mark.slow
def test_a_model_goes_through_the_suite_and_is_known_again(tmp_path):
    task = "budget-5x5-two"
    env = MatchingVecEnv(8, f"MatchingBudgetTrack/{task}-v1", PAIRS)
    model = PPO(PairPolicy, env, n_steps=8, seed=0).learn(64)
    with pytest.raises(RuntimeError):
        copy.deepcopy(model)
    model.save(tmp_path / "model.zip")

    def score(agent, folder, workers=1):
        run = {"tasks": [task], "episodes": 30, "workers": workers, "track": "budget"}
        return run_suite({"mine": agent}, folder, **run).agents[0]["score"]

    first = score(model, tmp_path / "run")
    assert (
        first == score(model, None, 2) == score(PPO.load(tmp_path / "model.zip"), tmp_path / "run")
    )
    with pytest.raises(ValueError, match="'mine' has changed, or plays otherwise"):
        score(PPO(PairPolicy, env, seed=1), tmp_path / "run")


def test_a_models_own_answer_is_given_the_inputs_of_its_training():
    class Answering(PPO):
        def recommend(self, observation):
            return [0, 1] if observation.shape in [(6 * 40,), (8 * 40,)] else None

    model = Answering(PairPolicy, make(BUDGET, PAIRS))
    for setting in BUDGET, BUDGET | {"market": MarketGenerator("random", 2, 4)}:
        bare, wrapped = (evaluate(model, episodes=2, wrappers=w, **setting) for w in (None, PAIRS))
        assert bare.matchings.tolist() == wrapped.matchings.tolist() == [[0, 1]] * 2
        assert (bare.counts == wrapped.counts).all()


def test_training_on_the_benchmarks_own_episodes_is_warned_of():
    env = MatchingVecEnv(8, "MatchingBudgetTrack/budget-5x5-two-v1")
    env.seed(3995)
    with pytest.warns(UserWarning, match="own episodes of budget-5x5-two"):
        env.reset()
    for seed in 1_000_000, 4001:  # the second meets other tasks' seeds, but not their markets
        env.seed(seed)
        with warnings.catch_warnings(action="error"):
            env.reset()
