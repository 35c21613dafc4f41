"""How a search for the maximum likelihood ended."""

from emameasure._numerics.newton import CONVERGED, STOP_REASONS


class Stopped:
    """For a solution with the optimiser's `outcome`."""

    outcome: int

    @property
    def converged(self) -> bool:
        return self.outcome == CONVERGED

    @property
    def stop_reason(self) -> str:
        return STOP_REASONS[self.outcome]
