"""`verify`: the fresh test, on a schedule with one trigger for all challenges."""

from ..._compiler import hot
from ..state import Settings
from .fresh import READY, VERIFY_SHARES, Shares
from .rule import EVERY_SETTING
from .schedule import Schedule

# Candidate r needs an index of _TRIGGER + _TRIGGER_GROWTH * (r - 1).
_TRIGGER, _TRIGGER_GROWTH = 1.15, 0.3


class Verify(Schedule):
    caveats = {"verify": ""}
    covers = {"verify": EVERY_SETTING}

    @classmethod
    def split_delta(cls, problem: Settings) -> Shares:
        return VERIFY_SHARES

    @hot
    def run_schedule(self) -> None:
        if not self.judge_changes():
            self.drop()
        self.advance()

    @hot
    def towards_trigger(self, pair: int, index: float) -> float:
        return index * (READY / (_TRIGGER + _TRIGGER_GROWTH * self.adoptions))
