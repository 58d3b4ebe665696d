"""Groups of features, found from the names of the columns."""

from collections.abc import Iterable

from pdsolvers._names import check_names, source_variables

__all__ = ["by_variable"]


class by_variable:
    """One group for each variable that the columns were made from.

    Pass it as `groups`. It is called inside `fit`, so it sees the columns that a Pipeline's
    transformers give in that fold; they must pass on their names. It reads those of
    ColumnTransformer, OneHotEncoder, SplineTransformer, KBinsDiscretizer, PolynomialFeatures and
    missing indicators.

    An interaction is in the group of each of its variables, and the bias column "1" in none. A
    variable without a column keeps an empty group. A column of no variable is an error.

    Parameters
    ----------
    variables : iterable of str
        The names of all the columns that go into the transformers, such as ``X.columns``. They
        name the groups. Where two match, as "age" and "age_group" may, the longer counts.

    Examples
    --------
    >>> from pdsolvers.groups import by_variable
    >>> groups = by_variable(["age", "sex"])
    >>> groups(["1", "age", "sex_M", "age^2", "age sex_M"])
    {'age': ['age', 'age^2', 'age sex_M'], 'sex': ['sex_M', 'age sex_M']}
    """

    def __init__(self, variables: Iterable[str]) -> None:
        self.variables = check_names(variables, "variables")

    def __call__(self, columns: Iterable[str]) -> dict[str, list[str]]:
        """Sort the columns into groups.

        Parameters
        ----------
        columns : iterable of str
            The names of the columns.

        Returns
        -------
        groups : dict
            The columns of each variable.
        """
        columns = check_names(columns, "columns")
        groups: dict[str, list[str]] = {variable: [] for variable in self.variables}
        for column, sources in zip(columns, source_variables(columns, groups), strict=True):
            if sources is None:
                raise ValueError(
                    f"groups: the column {column!r} matches none of by_variable's variables. Add "
                    "the one that it comes from; a group weight of 0 leaves that unpenalised. "
                    "Names such as 'x0' mean that an earlier step lost the names: call "
                    "set_output(transform='pandas') on the whole Pipeline."
                )
            for variable in sources:
                groups[variable].append(column)
        return groups

    def __repr__(self) -> str:
        return f"by_variable({self.variables!r})"
