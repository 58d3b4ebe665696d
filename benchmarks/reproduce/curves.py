"""Record a fit's duality gap, and draw it against passes and against time."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

# Gaps below this share of the objective are rounding.
FLOOR = 1e-15


@dataclass(frozen=True)
class Curve:
    """The gap, as a share of the objective, at each check of one fit."""

    label: str
    passes: np.ndarray
    seconds: np.ndarray
    gaps: np.ndarray

    def reach(self, gap: float) -> tuple[float, float]:
        """The passes and seconds at the first check that shows `gap`; inf if none does."""
        reached = np.flatnonzero(self.gaps <= gap)
        if not len(reached):
            return np.inf, np.inf
        return float(self.passes[reached[0]]), float(self.seconds[reached[0]])

    def summary(self, gap: float) -> str:
        passes, seconds = self.reach(gap)
        reached = f"{passes:g} passes, {seconds:.2f} s" if passes < np.inf else "not reached"
        last = f"{self.gaps[-1]:.1e} after {self.passes[-1]:g} passes, {self.seconds[-1]:.2f} s"
        return f"{self.label}: {gap:.0e} {reached}; ends at {last}"


def fit_quietly(estimator: Any, X: Any, y: Any) -> Any:
    """Fit without the warning about max_iter, at which a curve may end."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return estimator.fit(X, y)


def trace(
    label: str,
    estimator: Any,
    X: Any,
    y: Any,
    passes_per_iter: float = 1.0,
    optimum: float | None = None,
) -> Curve:
    """Fit, and read the curve from `history_`. The time includes the checks.

    With `optimum`, the gap is the objective's excess over it instead of the duality gap.
    """
    history = fit_quietly(estimator, X, y).history_
    gaps = history["gap"] if optimum is None else history["objective"] - optimum
    gaps = np.maximum(gaps / history["objective"], FLOOR)
    return Curve(label, passes_per_iter * history["n_iter"], history["time"], gaps)


def find_optimum(estimator: Any, X: Any, y: Any) -> float:
    """The least objective of the estimator's problem, by Newton's method."""
    exact = clone(estimator).set_params(solver="newton", tol=1e-10, max_iter=1000).fit(X, y)
    return float(exact.objective_)


def draw(
    path: Path,
    panels: dict[str, list[Curve]],
    *,
    loglog: bool = False,
    target: float = 1e-6,
    measure: str = "duality gap",
) -> None:
    """Save a picture with a row per problem, and print when each curve reached `target`."""
    figure = Figure(figsize=(10, 3.2 * len(panels)), layout="constrained")
    rows = figure.subplots(len(panels), 2, sharey="row", squeeze=False)
    for (by_passes, by_time), (title, curves) in zip(rows, panels.items(), strict=True):
        print(title)
        for curve in curves:
            print("   ", curve.summary(target), flush=True)
            by_passes.plot(curve.passes, curve.gaps, label=curve.label)
            by_time.plot(curve.seconds, curve.gaps)
        by_passes.set(xlabel="passes over the data", ylabel=f"{measure} / objective")
        by_passes.set_title(title, loc="left", fontsize="medium")
        by_passes.legend(fontsize="small")
        by_time.set(xlabel="seconds")
        for axes in (by_passes, by_time):
            axes.set(yscale="log", xscale="log" if loglog else "linear")
            axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)
    print(f"Wrote {path}")
