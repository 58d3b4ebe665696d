"""The parts of the docstrings that the linear estimators share."""

from string import Template
from textwrap import indent
from typing import TypeVar

Documented = TypeVar("Documented", bound=type)

_PARTS = {
    "classification_losses": '{"log_loss", "hinge", "squared_hinge", "smooth_hinge"}',
    "multiclass": """\
With three or more classes, "log_loss" is the softmax and the others are one-vs-rest.""",
    "regression_loss": """\
loss : str, default="squared_error"
    "squared_error" (half the square), "absolute_error", "huber" or "quantile"; or half the
    deviance with a log link: "poisson", "gamma" or "tweedie". Several targets' losses add up.""",
    "loss_options": """\
epsilon : float, default=1.35
    The residual, in the units of y, at which "huber" turns from quadratic to linear. With
    another loss, a value other than the default warns.
quantile : float, default=0.5
    The quantile that "quantile" estimates, strictly between 0 and 1. With another loss, a value
    other than the default warns.
power : float, default=1.5
    The power of the mean to which "tweedie" takes the variance to be proportional, from 1
    (Poisson) to 2 (gamma). With another loss, a value other than the default warns.""",
    "penalty": """\
penalty : penalty object, list of them or None, default=None
    The structured penalty Omega: a :class:`GraphPenalty`, :class:`GroupPenalty`,
    :class:`OperatorPenalty` or :class:`NuclearPenalty`. A list stands for the sum.
alpha : float, default=0.01
    The strength of `penalty`.
l1 : float, default=0.0
    The strength of the l1 norm.
l2 : float, default=1e-4
    The strength of half the squared l2 norm.""",
    "groups": """\
groups : list of lists, dict, sparse matrix, array-like, callable or None, default=None
    Lists of feature indices or column names, a dict from group name to such a list, a
    membership matrix, one label per feature, a dict from column to label, or a function of the
    column names such as :class:`~pdsolvers.groups.by_variable`; see :class:`GroupPenalty`. None
    gives each feature its own group.
alpha : float, default=0.01
    The strength of the group penalty.
l1 : float, default=0.0
    The strength of the l1 norm.
l2 : float, default=0.0
    The strength of half the squared l2 norm.""",
    "group_options": """\
group_weights : float, array-like of shape (n_groups,), dict or "spread", default=None
    The weight of each group; by default the square root of its size. "spread" is the square root
    of the sum of its columns' variances, which suits one-hot columns.
overlap : {"sum", "latent"}, default="sum"
    With "sum" the zeros form a union of groups; with "latent" the nonzeros do.""",
    "class_weight": """\
class_weight : dict or "balanced", default=None
    Multiplies the sample weights. "balanced" gives every class the same total weight.""",
    "intercept": """\
fit_intercept : bool, default=True
    Whether to fit an intercept. It is never penalised.""",
    "solving": """\
solver : str or solver object, default="auto"
    A method's name, or an object from :mod:`pdsolvers.solvers` that carries its options.
tol : float, default=1e-6
    The fit stops when ``dual_gap_ <= tol * abs(objective_)``, and warns if it cannot.
max_iter : int, default=10000
    The most epochs, Newton steps or rounds to take.
warm_start : bool, default=False
    Start from the previous fit's primal and dual variables, if the data and the penalty's
    structure are the same.
random_state : int, RandomState, Generator or None, default=None
    Seeds the order in which stochastic solvers visit the samples. With ``solver="auto"``, None is
    a fixed seed, so that fits repeat.
verbose : int, default=0
    1 prints how the problem is solved, and shows a progress bar.
n_jobs : int, default=None
    Threads for one-vs-rest classes and for passes over X. None is one; -1 is all cores.
penalty_factor : array-like of shape (n_features,) or dict, default=None
    Multiplies each feature's l1 and l2 terms, and is not rescaled. 0 frees a feature of both, and
    ``inf`` holds it at zero. A dict maps column names or indices to factors; the others have 1.
    A finite factor does not touch a graph, group or operator penalty.
bounds : pair (lower, upper), default=None
    Limits on the coefficients, such as ``(0, None)``. Each is None, a number, an array-like of
    shape (n_features,) or a dict from column to number. None, also inside those, is no limit. The
    intercept has none.
offset_column : str or int, default=None
    The name or position of a column of X that enters the score with a coefficient of exactly one,
    such as the logarithm of an exposure. It bears no penalty. `coef_` and positions count it.""",
    "classifier_coefficients": """\
classes_ : ndarray of shape (n_classes,)
    The labels that have a positive weight in the training data.
coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
    The coefficients.
intercept_ : ndarray of shape (1,) or (n_classes,)
    The intercepts.""",
    "regressor_coefficients": """\
coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    The coefficients.
intercept_ : float or ndarray of shape (n_targets,)
    The intercept.""",
    "graph_attributes": """\
edges_ : ndarray of shape (n_edges, 2)
    With a graph penalty, its edges as feature indices.
edge_weights_ : ndarray of shape (n_edges,)
    With a graph penalty, the weights of those edges.
regions_ : ndarray of the shape of `coef_`
    With a graph penalty, a label for each coefficient, which those fused with it share.""",
    "operator_attributes": """\
rank_ : int or ndarray
    With a nuclear penalty, the rank of the coefficient matrix, or of each if there are several.
active_rows_ : ndarray
    With an operator penalty, the rows of ``D @ w`` that are not zero for some class or target.""",
    "group_attributes": """\
active_groups_ : ndarray
    With a group penalty, the names (or positions, if unnamed) of the groups of nonzero norm.
    With ``overlap="latent"``, groups that have the same features share their part by their order,
    so either may be listed; the fit warns of such groups.
group_names_ : ndarray of shape (n_groups,)
    With a group penalty, the names (or positions) of all groups.
group_norms_ : ndarray of shape (n_groups,)
    With a group penalty, the norm over all classes or targets of each group's coefficients, or
    of its part if ``overlap="latent"``.""",
    "results": """\
objective_ : float or ndarray of shape (n_classes,)
    The objective at `coef_` and `intercept_`; one per class for one-vs-rest.
dual_gap_ : float or ndarray of shape (n_classes,)
    An upper bound on how far `objective_` is above the minimum. It is ``inf`` only with
    thousands of unpenalised directions; the fit then stops on an optimality residual.
n_iter_ : int
    The epochs or Newton steps taken; for one-vs-rest, by the class that took the most.
solver_ : str
    The method that finished the fit.
history_ : structured ndarray
    One record per check, with the fields "time", "objective", "gap", "n_iter", "solver" and
    "output" (the one-vs-rest class index, else 0).
n_features_in_ : int
    The number of features seen in `fit`.
feature_names_in_ : ndarray of shape (n_features,)
    The column names seen in `fit`, if X had any.""",
}
_PARTS["fitting"] = f"{_PARTS['intercept']}\n{_PARTS['solving']}"
_PARTS["structure_attributes"] = "\n".join(
    _PARTS[f"{kind}_attributes"] for kind in ("graph", "group", "operator")
)


def with_shared_docs(cls: Documented) -> Documented:
    """Fill in each $part of a class's docstring."""
    if cls.__doc__:  # python -OO strips it
        # Python 3.13 and later remove a docstring's indentation.
        margin = "    " if "\n    Parameters" in cls.__doc__ else ""
        parts = {name: indent(text, margin).lstrip() for name, text in _PARTS.items()}
        cls.__doc__ = Template(cls.__doc__).substitute(parts)
    return cls
