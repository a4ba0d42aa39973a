"""Says what to install when an optional dependency is missing."""

from importlib.util import find_spec

_MODULES = {
    "rl": ("torch", "stable_baselines3", "sb3_contrib"),
    "dask": ("distributed",),
}


def require(extra: str, feature: str) -> None:
    if not all(map(find_spec, _MODULES[extra])):
        raise ImportError(
            f"{feature} needs the {extra!r} extra: run pip install '.[{extra}]' "
            "in a clone of matching-gym"
        )
