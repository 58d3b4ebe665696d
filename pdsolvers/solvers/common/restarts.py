"""The restart criterion for a method whose rate is sublinear, by the length of its steps."""

from math import inf

# Restart when the step has shrunk to the first share of its length at the last restart, or has
# passed the second and grows again, or the last restart is the third share of all iterations ago.
SUFFICIENT, NECESSARY, OVERDUE = 0.2, 0.8, 0.25


class RestartTest:
    """The criterion's state from one restart to the next."""

    def __init__(self, first_length: float = inf) -> None:
        self.first_length, self.last_length = first_length, inf

    def is_met(self, length: float, age: int, iterations: int) -> bool:
        turned = self.last_length < length <= NECESSARY * self.first_length
        self.last_length = length
        return length <= SUFFICIENT * self.first_length or turned or age >= OVERDUE * iterations
