"""The stopping rules. Each file here adds its own, and docs/proofs has the proofs."""

import importlib
import pkgutil

from .rule import RULES, Rule

__all__ = ["PROVEN_RULES", "RULES", "Rule", "rule_text"]

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
for _name in [name for name, rule in RULES.items() if rule.caveats[name]]:
    RULES[_name] = RULES.pop(_name)  # so that lists of choices start with the proven ones
PROVEN_RULES = tuple(name for name, rule in RULES.items() if not rule.caveats[name])


def rule_text(name: str) -> str:
    """The rule's name as every output shows it."""
    caveat = RULES[name].caveats[name]
    return f"{name} ({caveat})" if caveat else name
