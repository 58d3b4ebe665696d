"""Judge a paper's claim by the curves that test it."""

import numpy as np

from benchmarks.reproduce.curves import Curve

# A lead counts if it is larger than this factor: in the cost of a target, or else in the gap.
COST_MARGIN, GAP_MARGIN = 1.1, 1.5


def is_ahead(one: Curve, other: Curve, target: float = 1e-6, by: str = "passes") -> bool:
    """Tell whether `one` reaches `target` sooner, or else is closer when the first run ends."""
    curves = one, other
    if max(curve.gaps[-1] for curve in curves) <= target:
        own, rival = (getattr(curve, by)[np.argmax(curve.gaps <= target)] for curve in curves)
        return bool(COST_MARGIN * own < rival)
    budget = min(getattr(curve, by)[-1] for curve in curves)
    own, rival = (np.interp(budget, getattr(c, by), np.log(c.gaps)) for c in curves)
    return bool(own + np.log(GAP_MARGIN) < rival)


def judge(claim: str, outcomes: dict[str, bool]) -> None:
    """Print whether the claim held on all problems, on some, or on none."""
    failed = [problem for problem, held in outcomes.items() if not held]
    verdict = "failed" if failed else "held"
    if 0 < len(failed) < len(outcomes):
        verdict = f"held on {len(outcomes) - len(failed)} of {len(outcomes)}, not on: "
        verdict += "; ".join(failed)
    print(f"CLAIM {claim}: {verdict}.", flush=True)


def judge_lead(
    claim: str, panels: dict[str, list[Curve]], one: str, other: str, **options: float | str
) -> None:
    """Judge whether the curve labelled `one` is ahead of `other`, in the panels that have both."""
    outcomes = {}
    for title, curves in panels.items():
        found = {curve.label: curve for curve in curves}
        if one in found and other in found:
            outcomes[title] = is_ahead(found[one], found[other], **options)
    if not outcomes:
        raise ValueError(f"No panel has the curves {one!r} and {other!r}.")
    judge(claim, outcomes)
