"""The built-in sampling rules. A line here registers each."""

from . import att, oracle, spreading, stop_aware, top_two, track_and_stop, uniform
from .agent import Agent

COMPILED_AGENTS: dict[str, type[Agent]] = {
    "att": att.ATT,
    "top-two": top_two.TopTwo,
    "uniform": uniform.Uniform,
    "iatt": att.IATT,
    "stop-aware": stop_aware.StopAware,
    "spreading": spreading.Spreading,
    "track-and-stop": track_and_stop.TrackAndStop,
    "oracle": oracle.Oracle,
}
