"""The restart criterion for a method whose rate is sublinear, by the length of its steps."""

from math import inf

SUFFICIENT = 0.2  # restart once the step has shrunk to this share of its first length,
NECESSARY = 0.8  # or has shrunk to this share and grows again,
OVERDUE = 0.25  # or the last restart is this share of all iterations ago


class RestartTest:
    """The criterion's state from one restart to the next."""

    def __init__(self, first_length: float = inf) -> None:
        self.first_length, self.last_length = first_length, inf

    def is_met(self, length: float, age: int, iterations: int) -> bool:
        turned = self.last_length < length <= NECESSARY * self.first_length
        self.last_length = length
        return length <= SUFFICIENT * self.first_length or turned or age >= OVERDUE * iterations
