"""Cases that between them have each pair of options, and the markets that go with them."""

import itertools

import numpy as np

from matching_agents.loading import PLAY_ANY_TASK
from matching_gym import Market
from matching_gym.core.families import FAMILIES
from matching_gym.core.stopping import RULES
from matching_gym.problem import GOALS

OPTIONS = {
    "family": tuple(FAMILIES),
    "two_sided": (False, True),
    "stopping": tuple(RULES),
    "goal": GOALS,
    "epsilon": (False, True),
    "delta": (1e-4, 1e-9),
    "rounds": (False, True),
    "capacities": (False, True),
    "acceptable": (False, True),
    "ties": ("none", "players", "arms", "both"),
    "edges": (False, True),
    "shape": ((1, 3), (3, 1), (3, 3), (4, 2), (2, 3)),
    "agent": PLAY_ANY_TASK,
    "path": ("compiled", "env", "live"),
}
# Four means and an epsilon that is not lost in their noise: inside the range, and on its edges.
LEVELS = {
    "gaussian": [((0, 2, 4, 6), 0.9), ((1e12 - 6, 1e12 - 4, 1e12 - 2, 1e12), 0.9)],
    "bernoulli": [((0.05, 0.35, 0.65, 0.95), 0.2), ((0, 0.35, 0.65, 1), 0.2)],
    "poisson": [((1, 5, 11, 20), 4.5), ((0, 4, 1e6 - 3000, 1e6), 1500)],
    "exponential": [((1, 3, 9, 27), 11), ((1e-12, 1, 1e6, 1e12), 4e11)],
    "bounded": [((2, 4.5, 7, 9), 1.2), ((1, 2, 9, 10), 1 - 2**-40)],
}


def refusals(case):
    """The words that an error may use, for each documented clash among these options."""
    found = []
    if case.get("stopping") in ("paper", "paper-table", "heuristic"):
        found += ["capacities"] * case.get("capacities", 0)
        found += ["unacceptable"] * case.get("acceptable", 0)
        found += ["bounded"] * (case.get("family") == "bounded")
        found += ["goal"] * (case.get("goal", "stable") != "stable")
        found += ["epsilon"] * (case["stopping"] != "heuristic" and case.get("epsilon", 0))
    if case.get("agent") in ("oracle", "track-and-stop"):
        found += ["goal"] * (case.get("goal", "stable") != "stable")
        found += ["rounds"] * case.get("rounds", 0)
    return found + ["oracle"] * (case.get("agent") == "oracle" and case.get("path") == "live")


def compiles_little(case):
    """Each family, stop and goal is a class to compile, so most families get seats in one stop."""
    home = {
        "bernoulli": "mixture",
        "poisson": "verify",
        "exponential": "verify2",
        "bounded": "verify2",
    }
    has_seats = (
        case.get("capacities") or case.get("acceptable") or case.get("goal", "stable") != "stable"
    )
    stop = home.get(case.get("family"))
    return not (has_seats and stop) or case.get("stopping", stop) == stop


def pairs_of(case):
    return set(itertools.combinations(case.items(), 2))


ALL_PAIRS = [
    ((a, x), (b, y))
    for a, b in itertools.combinations(OPTIONS, 2)
    for x, y in itertools.product(OPTIONS[a], OPTIONS[b])
]


def covering_cases(seed):
    """A refused case tests nothing else, so only a pair that clashes by itself may be in one."""
    rng, cases, covered = np.random.default_rng(seed), [], set()
    for pair in sorted(
        ALL_PAIRS, key=lambda pair: -len(OPTIONS[pair[0][0]] * len(OPTIONS[pair[1][0]]))
    ):
        if pair in covered:
            continue
        case, clashes = dict(pair), refusals(dict(pair))
        for name in rng.permutation([name for name in OPTIONS if name not in case]).tolist():
            values = [v for v in OPTIONS[name] if refusals(case | {name: v}) == clashes]
            values = [v for v in values if compiles_little(case | {name: v})] or values

            def news(value, name=name, case=case, covered=covered):
                both = ((item, (name, value)) for item in case.items())
                return rng.random() + sum(not {p, p[::-1]} & covered for p in both)

            case[name] = max(values, key=news)
        cases.append({name: case[name] for name in OPTIONS})
        covered |= {pair} if clashes else pairs_of(cases[-1])
    return cases


def draw_market(case, rng):
    players, arms = case["shape"]
    levels = np.array(LEVELS[case["family"]][case["edges"]][0], float)

    def table(side, choosers, options):
        ranks = np.array([rng.permutation(4)[:options] for _ in range(choosers)])
        if case["ties"] in (side, "both"):
            ranks = rng.choice(4, ranks.shape, p=[0.3, 0.1, 0.1, 0.5])
        return levels[ranks]

    seats, acceptable = np.ones(arms, int), np.ones((players, arms), bool)
    if case["capacities"]:
        seats = np.append(2, rng.integers(3, size=arms - 1))
    if case["acceptable"]:
        acceptable = rng.random((players, arms)) < 0.8
        acceptable[0, 0], acceptable[-1, -1] = True, False
    return Market(
        table("players", players, arms),
        table("arms", arms, players).T,
        case["family"],
        bounds=(1, 10) if case["family"] == "bounded" else None,
        capacities=seats,
        acceptable=acceptable,
    )


def settings_of(case):
    own = {name: case[name] for name in ("two_sided", "stopping", "goal", "delta")}
    return own | {"epsilon": LEVELS[case["family"]][case["edges"]][1] * case["epsilon"]}
