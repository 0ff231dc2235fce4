"""A merged cell is written once, but heads every column that it spans."""

from collections.abc import Sequence

from jaxmort.data.readers.headings import is_named, label_role


def spread(header: list[list[str]]) -> list[list[str]]:
    """Give each column the merged cells above it."""
    rows = header[-1:]
    for row in reversed(header[:-1]):
        wide = ["" if label_role(cell) or is_named(cell, "place") else cell for cell in row]
        stacks = list(zip(*rows, strict=True))
        groups = _repeating_groups(stacks)
        over = [[wide[at] for at in group if wide[at]] for group in groups]
        for at in range(1, len(wide)):
            wide[at] = wide[at] if row[at] else wide[at - 1]
        if all(len(cells) == 1 for cells in over):
            # One cell stands over each group, perhaps in its middle. The labels before the first
            # group are no part of it.
            later = {stacks[at] for group in groups[1:] for at in group if any(stacks[at])}
            for (cell,), group in zip(over, groups, strict=True):
                for at in group:
                    wide[at] = cell if wide[at] or stacks[at] in later else ""
        rows.insert(0, [cell or merged for cell, merged in zip(row, wide, strict=True)])
    return rows


def _repeating_groups(headings: Sequence[tuple[str, ...]]) -> list[list[int]]:
    """Start a new group of columns wherever a heading comes round again."""
    groups: list[list[int]] = [[]]
    for at, heading in enumerate(headings):
        if any(heading) and heading in (headings[each] for each in groups[-1]):
            groups.append([])
        groups[-1].append(at)
    return groups
