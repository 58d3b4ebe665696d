"""Sort the candidates of a search into paths."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sklearn.base import clone
from sklearn.model_selection import ParameterGrid

from pdsolvers.model_selection.pipelines import Params, check_shrinkage, final_step
from pdsolvers.model_selection.strengths import STRENGTHS, check_values, choose_param


@dataclass(frozen=True)
class Path:
    """Candidates that differ only in the strength."""

    outer: Params
    listed: bool  # whether the grid gives the values
    values: list[float] = field(default_factory=list)
    positions: list[int] = field(default_factory=list)  # in the list of all candidates


def configured(estimator: Any, params: Params) -> Any:
    """Return a clone with `params`, which may be estimators themselves and are cloned too."""
    return clone(estimator).set_params(**clone(params, safe=False))


def variant(estimator: Any, params: Params) -> Any:
    """Return the estimator with `params`, only to be read. Cloning a list of groups takes long."""
    return configured(estimator, params) if params else estimator


def read_grid(estimator: Any, param_grid: Any) -> tuple[set[str], list[Any]]:
    """Return the final estimator's names for what the grid lists, and that estimator's forms.

    The forms differ in everything but the strengths.
    """
    prefix = final_step(estimator)[0]
    grids = [param_grid] if isinstance(param_grid, Mapping) else list(param_grid)
    if not len(ParameterGrid(grids)):  # also checks the grid
        raise ValueError("param_grid has no candidates. Pass None to search the strength alone.")
    listed = {key.removeprefix(prefix) for grid in grids for key in grid}
    strengths = {prefix + name for name in STRENGTHS}
    others = [{key: grid[key] for key in grid if key not in strengths} for grid in grids]
    return listed, [final_step(variant(estimator, outer))[1] for outer in ParameterGrid(others)]


def resolve_param(estimator: Any, param_grid: Any, param: Any) -> str:
    """Return the parameter of the path, as the linear estimator calls it."""
    listed, models = read_grid(estimator, param_grid)
    own = param.removeprefix(final_step(estimator)[0]) if isinstance(param, str) else param
    return choose_param(own, models, listed)


def identity(params: Params, ignored: str | None = None) -> tuple[Any, ...]:
    """Return a key for these parameters.

    Their values may be unhashable, but a grid repeats the very same objects.
    """
    return tuple((name, id(value)) for name, value in params.items() if name != ignored)


def families(
    settings: Sequence[Params], shrinkage: str | None, marks: Sequence[Any] | None = None
) -> list[tuple[list[int], list[float]]]:
    """Sort the settings into those that differ only in the parameter `shrinkage`.

    Return the positions in each family, and its shrinkages if it lists any. Settings with unequal
    `marks` stay apart.
    """
    found: dict[tuple[Any, ...], tuple[list[int], list[float]]] = {}
    for k, setting in enumerate(settings):
        key = (marks and marks[k], identity(setting, shrinkage)) if shrinkage in setting else (k,)
        positions, shrinkages = found.setdefault(key, ([], []))
        positions.append(k)
        shrinkages += [check_shrinkage(v) for name, v in setting.items() if name == shrinkage]
    return list(found.values())


def plan_paths(
    param_grid: Any,
    param: str,
    key: str,
    values_for: Callable[[Params], list[float]],
    shrinkage: str | None,
) -> tuple[list[Params], list[Path]]:
    """Return all candidates in GridSearchCV's order, and the paths that cover them.

    `values_for` supplies the strengths wherever the grid lists none. They do not depend on the
    parameter `shrinkage`.
    """
    chosen: dict[tuple[Any, ...], list[float]] = {}
    candidates: list[Params] = []
    paths: dict[tuple[Any, ...], Path] = {}
    for point in list(ParameterGrid(param_grid)):
        outer = {name: value for name, value in point.items() if name != key}
        path = paths.setdefault((key in point, identity(outer)), Path(outer, key in point))
        family = identity(outer, shrinkage)
        if not (key in point or family in chosen):
            chosen[family] = values_for(outer)
        listed = [point[key]] if key in point else chosen[family]
        for value, number in zip(listed, check_values(listed, param), strict=True):
            path.values.append(number)
            path.positions.append(len(candidates))
            candidates.append(point | {key: value})
    return candidates, list(paths.values())
