"""How large a longitudinal CFA may be, and which of its checks are left out because they take minutes."""

from emameasure._common.errors import InputError
from emameasure._numerics.newton import MOST_PARAMETERS

MOST_INDICATORS = 1000
# The scaled chi-square needs the saturated model's information: 5,150 rows for this many indicators.
MOST_FOR_SCALING = 100
# Beyond this many parameters a fit takes seconds, and the checks need dozens of fits.
MOST_FOR_REFITS = 1500
HOW_TO_ASK = "To get {}, pass all_checks=True in Python, or --all-checks on the command line."


def require_feasible(items: int, waves: int) -> None:
    parameters = (items + 1) * waves * (waves + 1) // 2 + items + waves - 1
    if items * waves > MOST_INDICATORS:
        size = f"make {items * waves:,} variables, and the limit is {MOST_INDICATORS:,}"
    elif parameters > MOST_PARAMETERS:
        size = f"need {parameters:,} parameters, and the limit is {MOST_PARAMETERS:,}"
    else:
        return
    remedy = "Group the waves into a few longer ones, or split the items into several scales."
    raise InputError(f"The model is too large: {items} items at {waves} waves {size}.", "waves", remedy)
