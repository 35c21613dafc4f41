"""The report's figures. Each function takes the results of `run` and returns a matplotlib Figure.

No figure is registered with pyplot: show one in a notebook, or call its `savefig`. A function raises
`InputError` when the run has nothing for it to draw. In a study with [scales], `scale` says which to draw; by
default it is the first. The study's [names] are shown in place of its own.
"""

from emameasure._output.figures import *  # noqa: F403
from emameasure._output.figures import __all__ as __all__
