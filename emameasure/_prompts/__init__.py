"""From an export to prompts and item means, and the checks on the way."""

from emameasure._prompts.checks import Checks, check
from emameasure._prompts.drafting.draft import draft_study
from emameasure._prompts.means import ItemMeans, item_iccs, item_means
from emameasure._prompts.reading import read_prompts
from emameasure._prompts.records import Prompts

__all__ = [
    "Checks",
    "ItemMeans",
    "Prompts",
    "check",
    "draft_study",
    "item_iccs",
    "item_means",
    "read_prompts",
]
