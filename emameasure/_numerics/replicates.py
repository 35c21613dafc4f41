"""The one runner for bootstraps, simulations and imputations."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, TypeVar

import numpy as np

from emameasure._common.progress import working_on
from emameasure._common.setting_checks import require_jobs, require_whole

Outcome = TypeVar("Outcome")


def run_batches(
    task: Callable[[Sequence[np.random.Generator]], Outcome],
    count: int,
    *,
    seed: int,
    batch_size: int,
    jobs: int | None = None,
    progress: str | None = None,
    prefer: Literal["threads", "processes"] = "processes",
) -> list[Outcome]:
    """Run `count` replicates in batches, and return what `task` made of each batch, in order.

    `task` gets one generator for each replicate of its batch. A generator depends on the seed and the
    replicate's number alone, and the batches on `batch_size` alone, so the numbers are the same for any
    `jobs` and any joblib backend. `jobs=None` follows `joblib.parallel_config`, and -1 uses every core.
    `progress` labels a bar, which shows where standard error is a terminal or a notebook. Elsewhere a
    long wait is reported in plain lines.
    """
    from joblib import Parallel, delayed

    require_whole("the number of replicates", count, least=1)
    require_whole("seed", seed, least=0)
    require_jobs(jobs)
    batches = [range(start, min(start + batch_size, count)) for start in range(0, count, batch_size)]
    parallel = Parallel(n_jobs=jobs, prefer=prefer, return_as="generator")
    outcomes = parallel(delayed(_run_batch)(task, seed, batch) for batch in batches)
    return _with_bar(outcomes, len(batches), progress) if progress else list(outcomes)


def _run_batch(task: Callable[[Sequence[np.random.Generator]], Outcome], seed: int, batch: range) -> Outcome:
    return task([np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,))) for index in batch])


def _with_bar(outcomes: Iterable[Outcome], total: int, label: str) -> list[Outcome]:
    from rich.console import Console
    from rich.progress import track

    console = Console(stderr=True)
    shown = console.is_terminal or console.is_jupyter
    with working_on("" if shown else label.lower()):
        return list(track(outcomes, label, total, console=console, transient=True, disable=not shown))
