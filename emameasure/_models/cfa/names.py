"""What the user calls a model's items, waves and columns."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from emameasure._common.errors import InputError, listed, suggestion
from emameasure._models.cfa.parameter_table import Cell


class Names(NamedTuple):
    items: tuple[Hashable, ...]
    waves: tuple[Hashable, ...]
    columns: tuple[Hashable, ...]  # wave by wave

    @classmethod
    def checked(cls, waves: Mapping[Any, Sequence[Hashable]], items: Sequence[Hashable] | None) -> "Names":
        example = "For example {'pre': ['a1', 'b1', 'c1'], 'post': ['a2', 'b2', 'c2']}."
        if not isinstance(waves, Mapping) or not waves or any(isinstance(c, str) for c in waves.values()):
            raise InputError("One wave or more is needed, each with a list of columns.", "waves", example)
        sizes = {len(columns) for columns in waves.values()}
        if len(sizes) > 1 or min(sizes) < 3:
            counts = ", ".join(f"{wave!r} has {len(columns)}" for wave, columns in waves.items())
            remedy = "List the same three or more items at every wave, in the same order."
            raise InputError(
                f"Every wave needs the same number of items, and at least three, but {counts}.",
                "waves",
                remedy,
            )
        columns = tuple(column for wave in waves.values() for column in wave)
        if len(set(columns)) < len(columns):
            repeated = listed({column for column in columns if columns.count(column) > 1})
            raise InputError(
                f"These columns are listed more than once: {repeated}.",
                "waves",
                "Give each item at each wave one column.",
            )
        size = min(sizes)
        names = columns[:size] if items is None else tuple(items)
        if len(names) != size or len(set(names)) != size:
            raise InputError(f"There must be {size} different item names.", "items", "Name each item once.")
        return cls(names, tuple(waves), columns)

    def item_numbers(self, names: Iterable[Hashable], setting: str) -> frozenset[int]:
        chosen = [names] if isinstance(names, str) else list(names)
        for name in chosen:
            if name not in self.items:
                raise InputError(f"There is no item {name!r}.", setting, suggestion(name, self.items))
        return frozenset(map(self.items.index, chosen))

    def indicator(self, position: int) -> str:
        wave, item = divmod(position, len(self.items))
        return f"{self.items[item]!r} at wave {self.waves[wave]!r}"

    def keys(self, cells: Sequence[Cell]) -> dict[str, list[Hashable]]:
        """The columns that say which parameter each cell is."""
        return {
            "kind": [cell.kind for cell in cells],
            "item": [None if cell.item is None else self.items[cell.item] for cell in cells],
            "wave": [None if cell.wave is None else self.waves[cell.wave] for cell in cells],
            "wave2": [None if cell.wave2 is None else self.waves[cell.wave2] for cell in cells],
        }
