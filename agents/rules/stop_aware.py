from matching_gym.core.jit import inner
from matching_gym.core.state import State
@inner
def choose(s: State) -> tuple[int, int]:
    return 0, s.arms - 1
