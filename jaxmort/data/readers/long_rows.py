"""The reader's first half: it follows a layout, and gives a row for each number."""

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.data.labels import (
    has_digit,
    is_open_ended,
    is_total,
    is_unknown,
    parse_age,
    parse_sexes,
    parse_year,
    sex_in,
)
from jaxmort.data.readers.label_columns import distinct, holds, mapped, repeated
from jaxmort.data.readers.layout import KEYS, Field, Layout
from jaxmort.data.readers.numbers import parse_numbers, without_percent_signs
from jaxmort.data.readers.options import option
from jaxmort.data.readers.sheet import Sheet, as_text
from jaxmort.data.vocabulary import mentions, words_of
from jaxmort.errors import JaxmortError, listing, warn

Labels = dict[str, pd.Categorical]
_READABLE: dict[str, Callable[[str], object]] = {
    "age": lambda label: parse_age(label) or is_unknown(label) or is_open_ended(label),
    "year": parse_year,
}


def long_rows(sheet: Sheet, layout: Layout, decimal: str | None) -> Iterator[pd.DataFrame]:
    """Yield tables with the columns `ROW_KEYS`, any parts to sum, and one for each quantity.

    Quantities share a table if they share their cells. The column `at` has each row's position
    among the layout's rows.
    """
    ages = layout.roles.get("age", ())
    if len(ages) < 2:
        yield from _block_rows(sheet, layout, decimal)
        return
    alike = defaultdict(list)
    for start, end in itertools.pairwise([*ages, sheet.width]):
        fields = tuple(field for field in layout.fields if start < field.column < end)
        block = replace(layout, roles={**layout.roles, "age": (start,)}, fields=fields)
        for rows in _block_rows(sheet, block, decimal) if fields else ():
            alike[tuple(rows.columns)].append(rows)
    for parts in alike.values():
        rows = pd.concat(parts, ignore_index=True)
        labels = parts[0].select_dtypes("category").columns
        yield rows.assign(**{name: mapped(rows[name]) for name in labels})


def _block_rows(sheet: Sheet, layout: Layout, decimal: str | None) -> Iterator[pd.DataFrame]:
    cells = sheet.between(*layout.rows)
    columns, kept = _label_columns(cells, layout)
    labels = _labels_by_role(columns, cells.index.to_numpy(), layout)
    kept &= ~cells.index.isin([row for each in layout.sections.values() for row in each])
    kept &= _is_data(sheet, cells, labels, kept, layout)
    labels = labels if kept.all() else {role: each[kept] for role, each in labels.items()}
    if not kept.any():
        raise JaxmortError(f"{sheet.source} has a header but no rows of data.")
    positions = np.flatnonzero(kept)
    if "population" in layout.roles:
        labels["population"] = _names(columns, kept, cells.index[kept], layout, sheet.source)
    if "sex" in labels:
        labels["sex"] = _sexes(labels["sex"], cells, layout, sheet.source)
    if "age_width" in labels:
        labels["age"] = _with_widths(labels["age"], labels.pop("age_width"))
    markers = labels.pop("quantity", None)
    if markers is not None and (blank := np.asarray(markers == "")).any():
        raise _unknown_label(sheet.source, "", "quantity", cells.index[positions[blank][0]])
    for marker, fields in _sharing_cells(layout.fields):
        chosen = slice(None) if markers is None else np.asarray(markers == marker)
        own = {role: each[chosen] for role, each in labels.items()}
        if len(positions[chosen]):
            yield _stacked(sheet, cells, positions[chosen], own, fields, layout, decimal)


def _label_columns(
    cells: pd.DataFrame, layout: Layout
) -> tuple[dict[int, pd.Categorical], np.ndarray]:
    """Return each column of labels as it is meant, and mark the rows that the options keep."""
    used = sorted({*layout.where, *layout.labels}.union(*layout.roles.values()))
    columns = {at: mapped(cells[at]) for at in used}
    kept = np.ones(len(cells), bool)
    for at in sorted(layout.written_once):
        # A row without an inner label is a total or a note, and takes nothing from above.
        others = {*used, *range(min(field.column for field in layout.fields))}
        inner = [cells[other].notna().to_numpy() for other in others if other > at]
        takes = np.asarray(columns[at] == "") & np.any(inner, axis=0)
        takes &= ~holds(mapped(cells[0]), is_total) if at and 0 not in used else True
        above = np.maximum.accumulate(np.where(columns[at] != "", np.arange(len(cells)), 0))
        columns[at] = columns[at][np.where(takes, above, np.arange(len(cells)))]
    for at, wanted in layout.where.items():
        kept &= holds(columns[at], wanted.__contains__)
    for at, meanings in layout.labels.items():
        kept &= holds(columns[at], lambda label, known=meanings: known.get(label, "") is not None)  # type: ignore[misc]
        columns[at] = _renamed(columns[at], meanings)
    return columns, kept


def _renamed(labels: pd.Categorical, meanings: Mapping[str, str | None]) -> pd.Categorical:
    return mapped(labels, lambda label: meanings.get(str(label)) or label)


def _labels_by_role(columns: dict[int, pd.Categorical], rows: np.ndarray, layout: Layout) -> Labels:
    labels = {role: columns[each[0]] for role, each in layout.roles.items() if role != "part"}
    labels |= {f"part {at}": columns[at] for at in layout.roles.get("part", ())}
    for role, starts in layout.sections.items():
        choices = np.array([layout.constants.get(role, ""), *starts.values()], object)
        labels[role] = mapped(pd.Series(choices[np.searchsorted(list(starts), rows)]))
    return labels


def _is_data(
    sheet: Sheet, cells: pd.DataFrame, labels: Labels, kept: np.ndarray, layout: Layout
) -> np.ndarray:
    """Pass over notes, repeated headers and totals. Refuse other rows with unknown labels."""
    axes = [role for role in _READABLE if role in labels]
    start = np.searchsorted(sheet.cells.index, cells.index[0])
    # A row of data has a cell at least, and two if it has no age or year to be known by.
    odd = sheet.filled[start : start + len(cells)] < (1 if axes else 2)
    for role in axes:
        odd |= ~holds(labels[role], _READABLE[role])
    # A total over the sexes or the places may leave their labels blank.
    blank = [
        np.asarray(labels[role] == "") for role in ("sex", "population") if role in layout.roles
    ]
    is_data = ~odd
    if np.any(blank):
        is_data &= ~(np.any(blank, axis=0) & holds(mapped(cells[0]), is_total))
    first, last = layout.header or (0, -1)
    header = [sheet.row(number) for number in range(first, last + 1)]
    values, unlabelled = sorted({field.column for field in layout.fields}), []
    positions = np.flatnonzero(odd & kept)
    for at, row in as_text(cells.iloc[positions].set_axis(positions)).items():
        own = {role: labels[role][at] for role in axes}
        if row in header or not any(has_digit(row[each]) for each in values):
            continue
        has_number = any(map(has_digit, own.values()))
        if any(map(is_total, own.values())) or (
            any(map(is_total, row)) and (not has_number or own.get("age") == "")
        ):
            continue
        if not any(own.values()):
            unlabelled.append(cells.index[at])
            continue
        role = next(role for role in axes if not _READABLE[role](own[role]))
        if sex_in(own[role]) and mentions(own[role], "total") and "sex" not in labels:
            part = option("rows", (layout.rows[0], int(cells.index[at]) - 1))
            raise JaxmortError(
                f"{sheet.source}: only the total in row {cells.index[at]} gives the sex of the "
                "rows above it. Add a column of sexes, or read one part at a time, as in "
                f"{part} with {option('sex', sex_in(own[role]))}."
            )
        raise _unknown_label(sheet.source, own[role], role, cells.index[at])
    if unlabelled:
        warn(f"{sheet.source}: rows {listing(unlabelled)} have no label, and are not used.")
    return is_data


def _unknown_label(source: str, label: str, role: str, row: int) -> JaxmortError:
    kind = "an age" if role == "age" else f"a {role}"
    if not label:
        return JaxmortError(f"{source}: an empty cell in row {row} is not {kind}. Fill it in.")
    return JaxmortError(
        f"{source}: {label!r} is not {kind}, in row {row}. Replace None with its {role} in "
        f"{option('labels', {label: None})}, or keep None to leave such rows out."
    )


def _names(
    columns: dict[int, pd.Categorical],
    kept: np.ndarray,
    rows: pd.Index,
    layout: Layout,
    source: str,
) -> pd.Categorical:
    """Join the labels of the places into one name."""
    names = None
    for at in layout.roles["population"]:
        if (blank := np.asarray(columns[at][kept] == "")).any():
            raise JaxmortError(
                f"{source}: the column {layout.names[at]!r} is empty in row {rows[blank][0]}. "
                "Fill it in."
            )
        # An apostrophe may keep a spreadsheet from running a name as a formula.
        part = mapped(columns[at][kept], lambda label: re.sub(r"^'(?=[=+@-])", "", str(label)))
        names = part if names is None else _joined(names, part)
    assert names is not None
    # Spellings that differ in case, Unicode form or a final stop all become the commonest one.
    commonest: dict[str, str] = {}
    spelling = {
        name: commonest.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        for name in names.categories[np.argsort(-np.bincount(names.codes), kind="stable")]
    }
    return _renamed(names, spelling)


def _joined(first: pd.Categorical, second: pd.Categorical, form: str = "{} / {}") -> pd.Categorical:
    count = len(second.categories)
    return mapped(
        pd.Series(first.codes.astype(np.int64) * count + second.codes),
        lambda code: form.format(first.categories[code // count], second.categories[code % count]),  # type: ignore[operator]
    )


def _sexes(
    labels: pd.Categorical, cells: pd.DataFrame, layout: Layout, source: str
) -> pd.Categorical:
    own = distinct(labels)
    sexes = parse_sexes(own)
    for at in layout.roles.get("sex", ()):
        if "" in own:
            raise JaxmortError(
                f"{source}: the column {layout.names[at]!r} is empty in some rows, and no label "
                "above them gives their sex. Fill it in, at least in the first row of each sex."
            )
        # The rows that the options leave out still show what a letter stands for.
        written = mapped(cells[at]).categories.tolist()
        sexes = {label: sex for label, sex in parse_sexes([*written, *own]).items() if label in own}
        letter = next((label for label in own if words_of(label) == "m"), None)
        is_settled = {"f", "h"} & set(map(words_of, written))
        if letter and not is_settled and mentions(layout.names[at], "ambiguous_m"):
            raise JaxmortError(
                f"{source}: {letter!r} in the column {layout.names[at]!r} could stand for women or "
                f"for men. Say {option('labels', {letter: 'female'})} or "
                f"{option('labels', {letter: 'male'})}."
            )
    sexes |= {label: "unknown" for label, sex in sexes.items() if not sex and is_unknown(label)}
    if odd := [label for label, sex in sexes.items() if sex is None]:
        one, other = (
            option("labels", dict(zip(sorted(odd), order, strict=False)))
            for order in (("male", "female"), ("female", "male"))
        )
        columns = [f" in the column {layout.names[at]!r}" for at in layout.roles.get("sex", ())]
        raise JaxmortError(
            f"{source}: {odd[0]!r}{''.join(columns)} is not a sex. Say which of female, male or "
            f"total each label is, or None to leave it out, as in {one} or {other}."
        )
    return _renamed(labels, sexes)


def _with_widths(ages: pd.Categorical, widths: pd.Categorical) -> pd.Categorical:
    """Label the ages with the widths that `MortalityData.to_frame` writes beside them."""

    def label(pair: object) -> str:
        age, _, width = str(pair).partition("\0")
        try:
            start, length = float(age), float(width)
        except ValueError:
            return age
        if np.isinf(length):
            return f"{start:g}+"
        return f"{start:g}-{start + length - 1:g}" if length > 1 else age

    return mapped(_joined(ages, widths, "{}\0{}"), label)


def _keys(field: Field) -> tuple[str, ...]:
    return tuple(getattr(field, key) for key in KEYS)


def _sharing_cells(fields: tuple[Field, ...]) -> Iterator[tuple[str, dict[str, list[Field]]]]:
    """Group the quantities that have the same rows and the same headings."""
    by_quantity = defaultdict(list)
    for field in fields:
        by_quantity[field.marker, field.quantity].append(field)
    groups: dict[tuple[str, frozenset[tuple[str, ...]]], dict[str, list[Field]]] = {}
    for (marker, quantity), own in by_quantity.items():
        group = groups.setdefault((marker, frozenset(map(_keys, own))), {})
        order = list(map(_keys, next(iter(group.values()), own)))
        group[quantity] = sorted(own, key=lambda field: order.index(_keys(field))) if group else own
    for (marker, _), group in groups.items():
        yield marker, group


def _stacked(
    sheet: Sheet,
    cells: pd.DataFrame,
    positions: np.ndarray,
    labels: Labels,
    fields: dict[str, list[Field]],
    layout: Layout,
    decimal: str | None,
) -> pd.DataFrame:
    """Put the columns of each quantity end to end, beside their rows' and headings' labels."""
    first, count = next(iter(fields.values())), len(positions)
    rows, heads = np.tile(np.arange(count), len(first)), np.repeat(np.arange(len(first)), count)
    table = {role: each if len(first) == 1 else each[rows] for role, each in labels.items()}
    for key in KEYS:
        default = layout.constants.get(key, "")
        if any(getattr(field, key) for field in first):
            headed = mapped(pd.Series([getattr(field, key) or default for field in first]))[heads]
            table[key] = (
                _joined(table[key], headed) if key == "population" and key in table else headed
            )
        elif key not in table:
            table[key] = repeated(default, len(rows))

    def place(at: int) -> str:
        heading = " ".join(filter(None, _keys(first[heads[at]])))
        return f"{cells.index[positions[rows[at]]]}{f' under {heading}' * bool(heading)}"

    columns = []
    for quantity, own in fields.items():
        block = cells[[field.column for field in own]].to_numpy(None if len(own) == 1 else object)
        name = layout.names[own[0].column] if len(own) == 1 else quantity
        columns.append(pd.Series(block[positions].ravel("F"), name=name, dtype=block.dtype))
        if quantity in ("rate", "probability") and {field.unit for field in own} == {0.01}:
            columns[-1] = without_percent_signs(columns[-1])
    numbers = parse_numbers(columns, sheet.source, decimal, sheet.delimiter, place)
    for at, own in enumerate(fields.values()):
        # The first field's unit stands for all, and is applied once the rates can be checked.
        if len({field.unit for field in own}) > 1:
            numbers[at] = numbers[at] * np.array([field.unit / own[0].unit for field in own])[heads]
    table["place"] = table.pop("population")
    return pd.DataFrame({**table, **dict(zip(fields, numbers, strict=True)), "at": positions[rows]})
