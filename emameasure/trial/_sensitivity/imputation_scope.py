"""What an imputation knew of, and whether an analysis stays within that."""

from typing import NamedTuple

import pandas as pd

from emameasure._common.errors import listed


class Scope(NamedTuple):
    """The columns that `impute` was given. `variables` are the arm, the covariates and the outcomes."""

    variables: tuple[str, ...]
    arm: str | None
    cluster: str | None
    person: str | None
    time: str | None
    weights: str | None = None  # the column of response weights

    def warnings(self, formula: str, frame: pd.DataFrame) -> list[str]:
        """Name what a formula uses that the imputation did not. `frame` is a completed one."""
        from emameasure.trial._sensitivity.formula_fit import formula_columns

        columns, groupings = formula_columns(formula)
        # Columns that an analysis function made for itself cannot be judged.
        columns = [name for name in columns if name in frame]
        groupings = [names for names in groupings if all(name in frame for name in names)]
        warnings = []
        if self.weights is not None:
            warnings.append(
                "A model does not use response weights as such, so this is not a weighted analysis. Give "
                f"`analyse` a function that calls weighted_effect with weights={self.weights!r}."
            )
        if unseen := [name for name in columns if not self._knows(name, frame)]:
            warnings.append(
                f"The analysis uses {listed(unseen)}, which the imputation did not. Imputed values are "
                "unrelated to such columns, which biases estimates. Give them to `impute`, or, if they are "
                "computed from its columns, compute them in the formula."
            )
        if unseen := [":".join(names) for names in groupings if not self._knows_groups(names, frame)]:
            warnings.append(
                f"The analysis groups by {listed(dict.fromkeys(unseen))}, which the imputation did not, so "
                "the variance between those groups is understated. Give `impute` the level that was "
                "randomised as `cluster`."
            )
        return warnings

    def _knows(self, name: str, frame: pd.DataFrame) -> bool:
        """Each time and arm has its own mean, which covers any other coding of them."""
        return name in (*self.variables, self.cluster, self.person) or any(
            _determines([role], [name], frame) for role in (self.arm, self.time) if role is not None
        )

    def _knows_groups(self, names: list[str], frame: pd.DataFrame) -> bool:
        """Groups count by their members, as `school/id` names the people `id:school`."""
        return (len(names) == 1 and self._knows(names[0], frame)) or any(
            _determines([role], names, frame) and _determines(names, [role], frame)
            for role in (self.cluster, self.person)
            if role is not None
        )


def _determines(given: list[str], others: list[str], frame: pd.DataFrame) -> bool:
    both = list(dict.fromkeys([*given, *others]))
    return bool(frame.duplicated(given).sum() == frame.duplicated(both).sum())
