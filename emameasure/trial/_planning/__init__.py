"""Power and randomisation."""

from emameasure.trial._planning.allocation import Allocation
from emameasure.trial._planning.plots import plot_allocation, plot_power
from emameasure.trial._planning.power_formulas import (
    cluster_power,
    cluster_size_needed,
    clusters_needed,
    paired_power,
    paired_t_effect,
    two_arm_power,
)
from emameasure.trial._planning.power_plan import PowerPlan
from emameasure.trial._planning.power_simulation import simulate_power
from emameasure.trial._planning.randomisation import randomise
from emameasure.trial._planning.simulated_power import SimulatedPower

__all__ = [
    "Allocation",
    "PowerPlan",
    "SimulatedPower",
    "cluster_power",
    "cluster_size_needed",
    "clusters_needed",
    "paired_power",
    "paired_t_effect",
    "plot_allocation",
    "plot_power",
    "randomise",
    "simulate_power",
    "two_arm_power",
]
