"""The loop around a method: when to check, when to stop, history and progress."""

import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from math import inf, isfinite
from time import perf_counter
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning

from pdsolvers._validation.scalars import check_integer, check_real, check_verbose
from pdsolvers.problem.verdict import Verdict

PointT = TypeVar("PointT")
CheckedT = TypeVar("CheckedT", contravariant=True)

HISTORY_DTYPE = np.dtype(
    [
        ("time", "f8"),
        ("objective", "f8"),
        ("gap", "f8"),
        ("n_iter", "i8"),
        ("solver", "U24"),
        ("output", "i8"),
    ]
)


class Run(ABC, Generic[PointT]):
    """A method at work on one problem."""

    method: str  # the name that goes into the history
    # Iterations between checks. A run with an `estimate` leaves the timing to the driver.
    check_interval: int = 1
    # A cheap by-product of the last step that shrinks roughly in proportion to the gap.
    estimate: float | None = None
    # Set when more steps cannot help, for instance at the limit of floating point.
    stalled: bool = False
    advice: str = "Raise tol, or strengthen the penalty."  # for the warning about that
    # Set when the next step will be another method's, so that the history shows this one's end.
    handing_over: bool = False
    # A run whose checks cost as much as many steps is `paced`: it delays them by `postponing`.
    paced: bool = False
    postponing: bool = False
    eager: bool = False  # its estimate says little about the gap, so checks come more often
    # The driver sets the fit's tolerance here, for a method whose one step could go far beyond it.
    tol: float = 0.0
    spent: float = 0.0  # work so far, in the units of the cost model; only racing methods count it

    @abstractmethod
    def step(self) -> None:
        """Make one iteration: an epoch, or a Newton step. Return to Python well within a second."""

    @abstractmethod
    def point(self) -> PointT:
        """Return the current primal and dual variables. The certifier copies what it keeps."""

    def work_to_go(self) -> float:
        """Return a forecast of the work that is left. At zero, no other method takes over."""
        return 0.0

    def observe(self, verdict: Verdict) -> None:
        """Learn from a check that did not end the fit."""


class Certifier(Protocol[CheckedT]):
    """An object that checks points and remembers the best."""

    null_objective: float  # a trivial model's objective, which sets the scale before a check

    def check(self, point: CheckedT, tol: float) -> Verdict: ...


@dataclass(frozen=True)
class Settings:
    """The arguments that every estimator passes on to the driver."""

    tol: float
    max_iter: int
    verbose: int = 0

    def __post_init__(self) -> None:
        check_real(self.tol, "tol")
        check_integer(self.max_iter, "max_iter")
        check_verbose(self.verbose)


@dataclass(frozen=True)
class Report:
    """The outcome of a fit: its last verdict, its history and any reason to warn."""

    verdict: Verdict
    n_iter: int
    method: str
    history: NDArray[np.void]
    complaint: str  # empty if the fit met its tolerance


def certified_report(verdict: Verdict, n_iter: int, method: str, seconds: float) -> Report:
    """Return the report of a fit that one check has certified, outside the driver."""
    row = seconds, verdict.whole_objective, verdict.gap, n_iter, method, 0
    return Report(verdict, n_iter, method, np.array([row], HISTORY_DTYPE), "")


def joined_history(reports: Sequence[Report]) -> NDArray[np.void]:
    """Return the histories of a model's problems in one array, whose `output` tells them apart."""
    if len(reports) == 1:
        return reports[0].history
    history = np.concatenate([report.history for report in reports], dtype=HISTORY_DTYPE)
    history["output"] = np.arange(len(reports)).repeat([len(each.history) for each in reports])
    return history


class _CheckSchedule:
    """The timing of the checks. Each costs about a pass, so it waits until success is likely."""

    def __init__(self, target: float) -> None:
        self._last = self._began = 0  # the iterations at the last check, and before this method
        self._due_estimate = self._target = target
        self._method = ""
        self._previous = inf, inf  # the estimate and the gap at the last check

    def due(self, run: Run[Any], n_iter: int) -> bool:
        if run.method != self._method:  # a new method's steps and estimate are of another size
            self._method, self._due_estimate, self._previous = run.method, self._target, (inf, inf)
            self._last = self._began = n_iter - 1
        waited, earlier = n_iter - self._last, self._last - self._began
        if run.postponing:
            return False
        if run.handing_over:
            return True
        if run.estimate is None:
            return waited >= run.check_interval
        if run.estimate <= self._due_estimate:
            return run.paced or waited > earlier // 16
        return waited >= max(earlier // 4 if run.eager else earlier, 64 if run.paced else 16)

    def record(self, run: Run[Any], n_iter: int, verdict: Verdict, tol: float) -> None:
        self._last = n_iter
        self._due_estimate = self._target = verdict.target(tol)
        if n_iter and run.estimate and run.estimate > 0 and 0 < verdict.latest_gap < inf:
            shortfall = verdict.target(tol) / verdict.latest_gap
            # Without l2 the gap follows the estimate's square root; the last two checks show which.
            estimate, gap = self._previous
            if verdict.latest_gap / gap > (run.estimate / estimate) ** 0.75:
                shortfall *= min(shortfall, 1)
            self._previous = run.estimate, verdict.latest_gap
            # An early gap can be loose by orders of magnitude: trust the ratio only so far.
            self._due_estimate = run.estimate * max(shortfall, 1e-4)


def drive(
    run: Run[PointT],
    certifier: Certifier[PointT],
    settings: Settings,
    *,
    warm: PointT | None = None,
    cancelled: threading.Event | None = None,
    finish: Callable[[Verdict, bool], Verdict] | None = None,
) -> Report:
    """Step `run` until its point is certified or the iterations run out.

    A `warm` point is checked before the first step. The solution stays with `certifier`, and
    `finish`, which is told whether the run stalled short of its goal, has the last word.
    """
    started = perf_counter()
    schedule = _CheckSchedule(settings.tol * certifier.null_objective)
    rows: list[tuple[float, float, float, int, str, int]] = []
    n_iter, run.tol, retried = 0, settings.tol, False
    with ExitStack() as stack:
        bar = None
        if settings.verbose:
            bar = stack.enter_context(progress_bar(run.method, "iterations"))
        while True:
            if cancelled is not None and cancelled.is_set():
                raise KeyboardInterrupt
            if warm is None:
                run.step()
                n_iter += 1
                if bar is not None:
                    bar.update()
            last = n_iter >= settings.max_iter or run.stalled
            if warm is None and not last and not schedule.due(run, n_iter):
                continue
            verdict = certifier.check(run.point() if warm is None else warm, settings.tol)
            warm = None
            elapsed = perf_counter() - started
            rows.append((elapsed, verdict.whole_objective, verdict.gap, n_iter, run.method, 0))
            if bar is not None:
                bar.set_description_str(run.method, refresh=False)
                name = "gap" if verdict.gap < inf else "residual"
                shown = {name: f"{getattr(verdict, name):.2e}"}
                bar.set_postfix(objective=f"{verdict.whole_objective:.8g}", **shown)
            # A gap that is above tol, but within rounding, gets one more try at tol itself.
            met = verdict.meets(settings.tol)
            exact = replace(verdict, floor=0.0).meets(settings.tol)
            if last or verdict.obstacle or (met and (exact or retried or not n_iter)):
                break
            retried = met
            schedule.record(run, n_iter, verdict, settings.tol)
            run.observe(verdict)
    if finish is not None:
        verdict = finish(verdict, run.stalled and not met)
        elapsed = perf_counter() - started
        rows[-1] = (elapsed, verdict.whole_objective, verdict.gap, n_iter, run.method, 0)
    complaint = "" if verdict.meets(settings.tol) else _complaint(run, verdict, settings, n_iter)
    return Report(verdict, max(n_iter, 1), run.method, np.array(rows, HISTORY_DTYPE), complaint)


def warn_if_uncertified(reports: Sequence[Report], stacklevel: int = 3, parts: str = "") -> None:
    """Raise one `ConvergenceWarning` for a fit, which may consist of several problems."""
    failed = [report for report in reports if report.complaint]
    if failed:
        count = f"{len(failed)} of {len(reports)} {parts} did not converge. "
        message = (count if len(reports) > 1 else "") + failed[0].complaint
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)


def progress_bar(label: str, unit: str, items: Any = None, total: int | None = None) -> Any:
    from tqdm.auto import tqdm  # looks for a notebook on import, which a quiet fit need not pay

    return tqdm(items, label, total, unit=f" {unit}")


def _complaint(run: Run[Any], verdict: Verdict, settings: Settings, n_iter: int) -> str:
    if verdict.obstacle:
        return verdict.obstacle
    if verdict.objective == inf:
        return (
            "The loss overflows at every point that was tried, since the bounds keep the scores "
            "far too large. Widen the bounds, or scale the columns."
        )
    if isfinite(verdict.gap):
        reached = (
            f"a duality gap of {verdict.gap:.3g}, above tol * objective = "
            f"{verdict.target(settings.tol):.3g}"
        )
    else:
        reached = (
            f"an optimality residual of {verdict.residual:.3g}, above tol = {settings.tol:.3g} "
            "(this problem has no duality gap)"
        )
    if run.stalled:
        return (
            f"{run.method} could make no more progress after {n_iter} iterations, at {reached}. "
            f"{run.advice}"
        )
    return (
        f"{run.method} stopped at max_iter={settings.max_iter} with {reached}. "
        "Raise max_iter or tol, or try another solver; 'auto' suits most problems."
    )
