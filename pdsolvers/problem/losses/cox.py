"""Minus Cox's partial log-likelihood, which is no sum over the samples. y marks the events.

With weights s that sum to one over n samples, it is

    sum over terms e of  share_e log(n risk_e)  -  sum_i s_i y_i z_i,
    risk_e = sum over e's risk set of s_i exp(z_i), less fraction_e times that over its events.

Breslow's form has a term for each time, with no fraction. Efron's has one for each of c tied
events, with the fractions 0, 1 / c, ... A slope is a sample's expected events less its y.
"""

from functools import cached_property
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdsolvers._typing import Floats
from pdsolvers._validation.survival import check_survival_targets
from pdsolvers.problem.designs.base import Design, slices
from pdsolvers.problem.losses.base import Derivatives, Loss
from pdsolvers.problem.losses.risk_sets import RiskScale, RiskSets
from pdsolvers.problem.verdict import EPSILON

NAME = "partial_log_loss"
# An inversion stops once the mean error of the slopes is below the first number. Above the second,
# it has failed and the conjugate counts as infinite.
MATCHED_SLOPES, UNMATCHED_SLOPES = 1e-13, 1e-9
# `response` holds this many scores at a time, which limits its memory.
RESPONSE_ENTRIES = 2**20


class Cox(Loss):
    """The Cox loss. It holds the samples' times and weights, and ignores any weights passed in."""

    couples_samples = shift_blind = True

    sets: RiskSets
    efron: bool
    count: int  # the number of samples that have weight

    def __init__(self, efron: bool, sets: RiskSets | None = None, count: int = 0) -> None:
        super().__init__(NAME)
        vars(self).update(efron=efron, sets=sets, count=count)

    def __repr__(self) -> str:
        return f"Cox(efron={self.efron})"

    def on_samples(self, y: NDArray[Any], weights: Floats) -> tuple[Loss, Floats]:
        times, events = check_survival_targets(y)
        sets = RiskSets(times, events, weights)
        tied = np.count_nonzero(events & (weights > 0)) > len(sets.times)
        loss = Cox(bool(self.efron and tied), sets, int(np.count_nonzero(weights)))
        return loss, events.astype(np.float64)

    def check_mean(self, mean: Floats) -> None:
        if not mean:
            raise ValueError(
                "y has no event among the samples that have weight: all are censored, so no model "
                "is better than another."
            )

    @cached_property
    def _terms(self) -> "_Terms":
        return _Terms(self.sets, self.efron)

    @cached_property
    def _breslow(self) -> "Cox":
        """Return Breslow's form of this loss, which has the same feasible slopes as Efron's."""
        return Cox(False, self.sets, self.count) if self.efron else self

    def least_value(self, y: Floats, weights: Floats) -> float:
        """Return the limit in which each time's events share a score far above the later ones."""
        terms = self._terms
        return float(np.vdot(terms.shares, np.log(self.count * terms.least_risks)))

    def value(self, y: Floats, weights: Floats, z: Floats) -> float:
        sets, terms, z = self.sets, self._terms, self.sets.listed(z)
        if not len(z):
            return 0.0
        scale = RiskScale(sets, z)
        risks = terms.gathered(scale, sets.weights * scale.risks)
        shortfalls = np.vdot(sets.weights * sets.events, scale.peaks.take(sets.last, axis=0) - z)
        return float(np.vdot(terms.shares, np.log(risks / terms.least_risks)) + shortfalls)

    def derivatives(self, y: Floats, z: Floats) -> Derivatives:
        sets, terms = self.sets, self._terms
        scale = RiskScale(sets, sets.listed(z))
        weighted = sets.weights * scale.risks
        risks = terms.gathered(scale, weighted)
        hazards = terms.shares / risks
        expected, rates = scale.risks * terms.spread(scale, hazards), hazards / risks

        def product(change: Floats) -> Floats:
            change = sets.listed(change)
            common = terms.spread(scale, rates * terms.gathered(scale, weighted * change))
            return sets.unlisted(expected * change - scale.risks * common)

        slopes = sets.unlisted(expected - sets.events)
        return Derivatives(slopes, sets.unlisted(expected), product)

    def log_cumulative_hazards(self, z: Floats) -> Floats:
        """Return the log of Breslow's cumulative hazard at a score of zero, at each event time."""
        sets = self.sets
        scale = RiskScale(sets, sets.listed(z))
        hazards = sets.deaths / self._breslow._terms.gathered(scale, sets.weights * scale.risks)
        return (np.log(scale.up_to_sets(hazards)) - scale.peaks)[:, 0]

    def _surpluses(self, theta: Floats) -> Floats:
        """Return the events that each set's samples are expected to have had before its time."""
        sets = self.sets
        return (sets.weights * sets.listed(theta))[::-1].cumsum()[::-1].take(sets.starts)

    def _breslow_link(self, theta: Floats) -> Floats:
        """Return the scores at which Breslow's form has the slopes theta.

        A set's surplus gives the ratio of two consecutive cumulative hazards.
        """
        sets, deaths = self.sets, self.sets.deaths[1:, 0]
        ratios = deaths / self._surpluses(theta)[1:].clip(EPSILON**2 * deaths)
        log_hazards = np.append(0, np.log1p(ratios).cumsum())
        expected = (sets.listed(theta) + sets.events).clip(EPSILON**2)
        return sets.unlisted(np.log(expected) - log_hazards[sets.last, None])

    def _inverted(self, y: Floats, theta: Floats) -> tuple[Floats, float]:
        """Return scores with about these slopes, and the mean error of their slopes.

        Efron's form has no closed inverse, but Breslow's is near enough to correct it.
        """
        sets, best = self.sets, (theta, inf)
        z = wanted = self._breslow_link(theta)
        for _ in range(100):
            slopes = self.slopes(y, z)
            error = float(np.vdot(sets.weights, sets.listed(np.abs(slopes - theta))))
            best = (z, error) if error < best[1] else best
            if not (self.efron and MATCHED_SLOPES < error <= 2 * best[1]):
                break
            z = z + wanted - self._breslow_link(slopes)
        return best

    def link(self, y: Floats, theta: Floats) -> Floats:
        return self._inverted(y, theta)[0]

    def conjugate(self, y: Floats, weights: Floats, theta: Floats, scale: float = 1.0) -> float:
        """Return the conjugate, attained at the link, plus an allowance for the link's error."""
        sets, theta = self.sets, scale * theta
        z, error = self._inverted(y, theta)
        if not error <= UNMATCHED_SLOPES:
            return inf
        listed = sets.listed(z)
        listed -= listed.mean()
        linear = float(np.vdot(sets.weights * sets.listed(theta), listed))
        return linear - self.value(y, weights, z) + error * (1 + float(np.ptp(listed)))

    def project(self, y: Floats, theta: Floats) -> Floats:
        sets, surpluses = self.sets, self._surpluses(theta)
        listed = sets.listed(theta)
        theta = sets.unlisted(listed)
        balanced = max(abs(surpluses[0]), -surpluses.min()) <= MATCHED_SLOPES
        if balanced and (listed + sets.events).min() >= 0:
            return theta
        return self._breslow.slopes(y, self._breslow_link(theta))

    def affine_scaling(self, y: Floats, theta: Floats) -> Floats:
        return theta + y[:, None]

    def _moves(self, y: Floats, theta: Floats) -> Any:
        """Return the product with Breslow's Hessian, whose short moves keep theta feasible."""
        return self._breslow.derivatives(y, self._breslow_link(theta)).product

    def moved(self, y: Floats, theta: Floats, change: Floats) -> Floats:
        return theta + self._moves(y, theta)(change)  # type: ignore[no-any-return]

    def response(
        self, design: Design, y: Floats, weights: Floats, theta: Floats, slack: float = 0.0
    ) -> Floats:
        product, size = self._moves(y, theta), design.p + 1
        matrix = np.empty((size, size))
        for span in slices(0, size, RESPONSE_ENTRIES / design.n):
            columns = design.multiply(np.eye(size, span.stop - span.start, -span.start))
            matrix[span] = design.accumulate(weights[:, None] * product(columns)).T
        return matrix

    def null_intercept(self, y: Floats, weights: Floats) -> Floats:
        return np.zeros(1)

    def typical_curvature(self, y: Floats, weights: Floats) -> float:
        return float(weights @ y)

    def margins(self, y: Floats, z: Floats) -> Floats:
        """Return each event's lead over the highest and the lowest score in its risk set."""
        sets, z = self.sets, self.sets.listed(z)
        ends = [extreme.accumulate(z[::-1])[::-1] for extreme in (np.maximum, np.minimum)]
        return sets.unlisted(sets.events * (z - np.hstack(ends)[sets.starts[sets.last]]))

    def with_margins(self, y: Floats, z: Floats, change: Floats) -> Floats:
        """Return all scores shrunk by one factor, which gives the largest margin its `change`."""
        return z * (1 + change.min() / (self.margins(y, z).max() or 1))


class _Terms:
    """The terms of the likelihood, each of which belongs to a risk set."""

    def __init__(self, sets: RiskSets, efron: bool) -> None:
        self.sets, self.efron = sets, efron
        self.shares = self.least_risks = sets.deaths
        if efron:
            self.owners = sets.last[sets.events[:, 0]]
            counts = np.bincount(self.owners)
            self.firsts = counts.cumsum() - counts
            places = np.arange(len(self.owners)) - self.firsts[self.owners]
            self.fractions = (places / counts[self.owners])[:, None]
            self.shares = (sets.deaths / counts[:, None])[self.owners]
            self.least_risks = (1 - self.fractions) * sets.deaths[self.owners]

    def gathered(self, scale: RiskScale, values: Floats) -> Floats:
        """Return each term's sum of the listed samples' values."""
        sets = self.sets
        sums = scale.over_sets(values)
        if not self.efron:
            return sums
        return sums[self.owners] - self.fractions * sets.leaving(values * sets.events)[self.owners]

    def spread(self, scale: RiskScale, values: Floats) -> Floats:
        """Return the adjoint of `gathered`."""
        sets = self.sets
        if not self.efron:
            return scale.up_to_sets(values).take(sets.last, axis=0)
        whole, spared = (np.add.reduceat(v, self.firsts) for v in (values, self.fractions * values))
        return scale.up_to_sets(whole)[sets.last] - sets.events * spared[sets.last]
