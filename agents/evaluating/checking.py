"""`check_agent`: finds the mistakes that compiled code would hide."""

from typing import Any

import numpy as np

from matching_gym import Market, MatchingMarketEnv
from matching_gym.analysis.tracker import Tracker
from matching_gym.markets.sources import MarketLike

from ..loading import is_compiled, make_policy
from ..policies.agent import Agent, AgentLike, Seated
from .batches import single_env
from .evaluation import evaluate

# Plain Python is slow, so it watches only so many steps of an episode. The twin costs more still,
# and after the first steps it is asked only now and then.
_WATCHED_STEPS, _TWIN_STEPS, _TWIN_STRIDE = 3000, 200, 50


def _action(seated: Seated, key: int, step: int) -> list[int]:
    try:
        return seated.choose(np.array([key]), checked=True)[0].tolist()
    except (IndexError, NameError, ValueError) as error:
        raise AssertionError(f"at step {step}, {error}") from error


def _watch(agent: Agent, twin: Agent, env: MatchingMarketEnv, episodes: int) -> None:
    """The agent sees the env's own state. Its twin starts anew from each observation."""
    seated = agent.seat(env.episodes.states)
    for episode in range(episodes):
        observation, _ = env.reset(seed=0, options={"episode": episode})
        for step in range(_WATCHED_STEPS):
            action = other = _action(seated, episode, step)
            if step < _TWIN_STEPS or step % _TWIN_STRIDE == 0:
                anew = twin.seat(Tracker(env.problem).follow(observation)[0])
                other = _action(anew, episode if agent.tosses_coins else -1, step)
            if action != other:
                raise AssertionError(
                    f"at step {step} the agent chose {action}, but from the observation alone it "
                    f"chooses {other}. It must not depend on earlier steps, on the true market or "
                    "on undocumented state, or use coins without tosses_coins = True on its Agent"
                )
            observation, _, terminated, *_ = env.step(action)
            if terminated:
                break


def check_agent(
    agent: AgentLike,
    market: MarketLike = "serial",
    *,
    episodes: int = 3,
    max_episode_steps: int = 200_000,
    **settings: Any,
) -> None:
    """Raise AssertionError unless a compiled agent behaves on this market.

    It looks for actions and reads out of range, for dependence on anything but the observation,
    and for episodes that reach the step limit. `settings` are `evaluate`'s: `two_sided`, `delta`,
    `epsilon`, `stopping`, `goal`, `rounds` and `budget`. Without the first, both sides are tried.

    Example:
        >>> from matching_agents import ATT
        >>> from matching_agents.extend import check_agent
        >>> check_agent(ATT, "serial", two_sided=True, stopping="verify2")
    """
    for two_sided in [settings.pop("two_sided")] if "two_sided" in settings else [False, True]:
        arguments: dict[str, Any] = {"two_sided": two_sided} | settings
        env = single_env(arguments | {"market": market})
        if not is_compiled(policy := make_policy(agent, env)):
            raise AssertionError(
                "check_agent is for compiled agents, and this one has a predict of its own; "
                "an agent in plain Python can go straight to evaluate"
            )
        # The twin is made for another market, so it cannot share a look at the true means.
        decoy = env.market.to_dict() | {"player_means": env.market.player_means[:, ::-1].tolist()}
        twin = make_policy(agent, single_env(arguments | {"market": Market.from_dict(decoy)}))
        _watch(policy, twin, env, episodes)
        run: dict[str, Any] = {"episodes": 10 * episodes, "max_episode_steps": max_episode_steps}
        if truncated := evaluate(policy, market, **run, **arguments).truncated.sum():
            raise AssertionError(
                f"{truncated} of {10 * episodes} episodes with two_sided={two_sided} did not stop "
                f"within {max_episode_steps:,} steps; each open challenge and its leaders "
                "need samples"
            )
