"""Samplers with one thing each that Python and compiled code could read differently."""

import numpy as np

from matching_agents.extend import Agent, FixedInt, Int, PairInts, Sampler, hot


def agent_of(sampler, **parameters):
    class Own(Agent):
        def __init__(self, env):
            super().__init__(env)
            self.parameters = parameters

    Own.sampler = sampler
    return Own


class Constants(Sampler):
    half, is_on, step = 0.5, True, np.int32(3)
    start: Int = 2

    @hot
    def choose(self, s):
        return int(self.half * 8) + self.step * self.is_on + self.start


def from_factory(constant, captured):
    class Made(Sampler):
        offset = constant

        @hot
        def choose(self, s):
            return self.offset + captured

    return Made


@hot
def insist(samples):
    assert samples < 2, "too many"
    if samples == 0:
        return 0
    return 1


class Asserts(Sampler):
    @hot
    def choose(self, s):
        return insist(s.samples)


class Raises(Sampler):
    @hot
    def choose(self, s):
        if s.samples == 2:
            raise KeyError("no more")
        return 0


def unmarked(s):
    return 0


# Each of these is refused at the line that says why.


class Prints(Sampler):
    @hot
    def choose(self, s):
        print(s.samples)  # cannot call print
        return 0


class Misspelt(Sampler):
    @hot
    def choose(self, s):
        return int(s.count[0])  # did you mean counts


class UnmarkedMethod(Sampler):
    def helper(self):
        return 0

    @hot
    def choose(self, s):
        return self.helper()  # UnmarkedMethod.helper is called from compiled code, so it needs @hot


class UnmarkedFunction(Sampler):
    @hot
    def choose(self, s):
        return unmarked(s)  # unmarked is called from compiled code, so it needs @hot


class UnmarkedChoice(Sampler):
    def choose(self, s):  # UnmarkedChoice.choose is called from compiled code, so it needs @hot
        return 0


class ListConstant(Sampler):
    order = [1, 2]

    @hot
    def choose(self, s):
        return self.order[0]  # the constant order must be one number


class CutsAFloat(Sampler):
    total: Int

    @hot
    def choose(self, s):
        self.total = s.counts[0] / 2  # the field total holds whole numbers
        return 0


class CutsAnItem(Sampler):
    totals: PairInts

    @hot
    def choose(self, s):
        self.totals[0] = 0.5  # the field totals holds whole numbers
        return 0


class SetsAFixedField(Sampler):
    size: FixedInt = 1

    @hot
    def choose(self, s):
        self.size = 2  # only an Int or a Float field can be set
        return 0


class Slices(Sampler):
    @hot
    def choose(self, s):
        return s.counts[1:].argmin()  # takes one whole number as index


class AddsText(Sampler):
    @hot
    def choose(self, s):
        return abs(s.counts)  # cannot do abs


class ChoosesAFloat(Sampler):
    @hot
    def choose(self, s):  # holds whole numbers, not a float64
        return s.samples / 2


class Allocates(Sampler):
    @hot
    def choose(self, s):
        return np.zeros(s.pairs).argmin()  # cannot make


class Imports(Sampler):
    @hot
    def choose(self, s):
        import math  # cannot import

        return math.floor(s.counts[0])


class CallsItsParent(Constants):
    @hot
    def choose(self, s):
        return Constants.choose(self, s)  # cannot use Constants


class LoopsOverAField(Sampler):
    @hot
    def choose(self, s):
        for count in s.counts:  # a range of positions
            return int(count)
        return 0
