"""Keeps the import paths of earlier releases working.

Programs name modules by these paths, and so do pickles, SB3's checkpoints, Minari's data sets and
a study's file.
"""

import sys
from collections import ChainMap
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

# Each old module, and those that now hold its names. A package takes its other modules along.
MOVED_MODULES = {
    "matching_gym": {
        "analysis.features": "wrappers.legacy analysis.task_features",
        "core.families.betting": "core.families.bounded",
        "core.families.divergences": "core.families.conjugate",
        "core.families.fresh": "core.families.family",
        "core.families.two_point": "core.families.sharp_bounded",
        "core.interfaces": "core.state",
        "core.matching.cheapest": "core.stopping.cheapest core.needs",
        "core.matching.installing": "core.matching.recommendation",
        "core.numbers": "core",
        "core.progress": "core.challenges",
        "core.records": "_moved",
        "core.rounds": "core.kernels",
        "core.stopping.thresholds": "core.stopping.unproven",
        "core.stopping.union": "core.stopping.all_sample core.stopping.rule",
        "envs.normalizers": "envs.spaces",
        "envs.views": "envs.episodes",
        "files.aiming": "files.market_tables",
        "files.alignment": "files.table",
        "files.columns": "files.long",
        "files.decoding": "files.text",
        "files.delimited": "files.text",
        "files.formats": "files.workbooks",
        "files.frames": "files.cells",
        "files.labels": "files.wide",
        "files.leftovers": "files.outsiders",
        "markets.correlated": "markets.generators",
        "markets.drawing": "markets.generators",
        "markets.own_seats": "markets.reading",
        "markets.weak_stability": "markets.enumeration",
        "problem.extra_keys": "problem.building",
        "real_track": "suite.tracks suite.task",
        "seating": "problem.seat_limits",
        "suite.budget": "suite.tracks suite.task",
        "suite.gapless": "suite.tracks suite.task",
        "suite.real": "suite.tracks suite.task",
        "suite.standard": "suite.tracks",
        "theory.cuts": "theory.bound",
        "theory.kernels": "theory.allocation",
        "wrappers.filling": "wrappers.shared",
        "wrappers.shown_mask": "wrappers.shared",
    },
    "matching_agents": {
        "benchmark": "evaluating",
        "cli.certifying": "cli.inspecting",
        "cli.comparison_table": "cli.comparing",
        "cli.reading": "cli.market_options",
        "estimating": "study",
        "estimating.forecast": "study.simulation",
        "estimating.planning": "study.simulation",
        "estimating.posterior": "study.model",
        "estimating.simulating": "study.simulation",
        "evaluating.floors": "evaluating.comparison",
        "evaluating.statistics": "evaluating.outcome",
        "learned.adapter": "sb3.adapter",
        "learned.agent": "learned",
        "learned.gives_logits": "sb3.base_policy",
        "learned.model_inputs": "sb3.adapter",
        "learned.network": "legacy.equivariant",
        "learned.pair_policy": "sb3.pair_policy",
        "learned.policy": "legacy.equivariant",
        "learned.saved_models": "sb3.saved_models",
        "learned.side_by_side": "sb3.vec_env",
        "learned.vec_env": "sb3.vec_env",
        "learned.weights": "legacy.equivariant sb3.base_policy",
        "legacy.command": "cli.evolve",
        "legacy.markets": "legacy.evolution",
        "legacy.spreading": "legacy.corrected",
        "live": "study",
        "live.advising": "study.agent",
        "live.coincidence": "study.repeats",
        "live.disputes": "study.evidence",
        "live.flight": "study.pending",
        "live.growth": "study.repeats",
        "live.guarding": "study.saving",
        "live.listing": "study.trials",
        "live.names": "study.participants",
        "live.spread": "study.evidence",
        "live.tables": "study.participants study.experiment",
        "live.unrecorded": "study.sheets",
        "live.validating": "study.trials",
        "paper": "reproduction",
        "paper.figures": "reproduction",
        "paper.reproduction": "reproduction",
        "rules": "policies",
        "rules.exploration": "policies.att",
        "speed": "speed_benchmark",
        "speed.plain_loop": "speed_benchmark",
        "speed.workloads": "speed_benchmark",
        "weights": "policies.weights",
    },
}
# Each old name of a class, and its present one.
RENAMED_CLASSES = {
    "Anchored": "ATTSampler",
    "AnchoredWithCount": "IATTSampler",
    "Tossing": "TopTwoSampler",
    "InTurn": "UniformSampler",
    "Tracking": "TrackAndStopSampler",
    "Knowing": "OracleSampler",
    "KnowingUnderVerify": "OracleUnderVerify",
    "ForTheStop": "StopAwareSampler",
    "ForVerify": "StopAwareUnderVerify",
    "ForVerify2": "StopAwareUnderVerify2",
    "Scoring": "NetworkSampler",
}


class Rows:
    """What pickles of release 0.1.0 name for a running state."""

    def __setstate__(self, state: object) -> None:
        advice = "open it with release 0.1.0, where an experiment can be saved as JSON"
        raise ValueError(f"this pickle holds a running state, which has changed since; {advice}")


def _homes(module: str) -> list[str]:
    package, _, path = module.partition(".")
    moved, (parent, _, last) = MOVED_MODULES.get(package, {}), path.rpartition(".")
    if path in moved:
        return [f"{package}.{home}" for home in moved[path].split()]
    home = f"{package}.{moved.get(parent)}"
    is_package = parent in moved and " " not in home and hasattr(import_module(home), "__path__")
    return [f"{home}.{last}"] if is_package and find_spec(f"{home}.{last}") else []


class _OldModules:
    """A finder and a loader for Python's import system."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if _homes(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        pass

    def exec_module(self, module: ModuleType) -> None:
        homes = [vars(import_module(home)) for home in _homes(module.__name__)]
        names = {name: value for name, value in ChainMap(*homes).items() if name[:2] != "__"}
        names |= {old: names[new] for old, new in RENAMED_CLASSES.items() if new in names}
        public = [name for name in names if name[0] != "_" and type(names[name]) is not ModuleType]
        vars(module).update(names, __all__=homes[0].get("__all__", public))


def keep_old_modules() -> None:
    # First, since a folder that an upgrade left behind would pass for an empty package.
    sys.meta_path.insert(0, _OldModules())
