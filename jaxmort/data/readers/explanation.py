"""The top of a sheet and what was taken for what, as `inspect` and a refusal show them."""

from collections import Counter

from jaxmort.data.readers.layout import KEYS, NO_YEAR, Layout, Proposal
from jaxmort.data.readers.options import ROLES, VALUE_ROLES, option
from jaxmort.data.readers.sheet import Sheet
from jaxmort.errors import listing

_COLUMNS, _ROWS, _DATA_ROWS, _CELL_WIDTH, _LINE_WIDTH = 7, 10, 3, 14, 92


def explanation(
    sheet: Sheet,
    proposal: Proposal | None = None,
    header: tuple[int, ...] = (),
    with_cautions: bool = False,
) -> str:
    """Show the first rows, and the proposed layout if there is one. Without it, mark `header`."""
    layout = proposal.layout if proposal else None
    cautions = [f"Also, {each}" for each in proposal.cautions] if proposal and with_cautions else []
    if layout and layout.header:
        header = tuple(range(layout.header[0], layout.header[1] + 1))
    lines = [*cautions, f"{sheet.source} begins:", *_top(sheet, header)]
    if layout is None:
        example = (header[0], header[-1]) if len(header) > 1 else max(header, default=1)
        advice = f"If the header is elsewhere, state its rows, as in {option('header', example)}."
        return "\n".join(lines + [advice] * (not sheet.head))
    meanings = [f"  {name + ':':<13}{text}" for name, text in _meanings(sheet, layout)]
    return "\n".join([*lines, "It is read as:", *meanings, *_options(sheet, layout)])


def _top(sheet: Sheet, header: tuple[int, ...]) -> list[str]:
    last = max(header, default=0)
    rows = {number: row for number, row in sheet.top.items() if number <= last < max(sheet.top) + 1}
    rows |= {number: sheet.row(number) for number in header}
    rows = dict(list(rows.items())[-_ROWS:]) | sheet.texts(
        last + 1, None, _DATA_ROWS if header else _ROWS
    )
    lines = []
    for number, row in rows.items():
        if any(row[1:]):
            cells = [_cut(cell, _CELL_WIDTH).ljust(_CELL_WIDTH) for cell in row[:_COLUMNS]]
            text = " ".join(cells) + " ..." * any(row[_COLUMNS:])
        else:
            text = _cut("".join(row), _LINE_WIDTH)
        lines.append(f"{'>' if number in header else ' '}{number:>4}  {text}".rstrip())
    return lines


def _cut(text: str, width: int) -> str:
    text = " ".join(text.split())
    return text if len(text) <= width else text[: width - 2] + ".."


def _meanings(sheet: Sheet, layout: Layout) -> list[tuple[str, str]]:
    def named(columns: object) -> str:
        return listing((repr(layout.names[at]) for at in dict.fromkeys(columns)), 4)  # type: ignore[call-overload]

    found = [("rows", "{}-{}".format(*layout.rows))]
    for key in KEYS:
        headed = dict.fromkeys(filter(None, (getattr(field, key) for field in layout.fields)))
        if key in layout.roles:
            text = f"the labels under {named(layout.roles[key])}"
        elif headed:
            text = f"the headings {listing(headed, 4)}"
        elif key in layout.sections:
            text = f"the sections {listing(dict.fromkeys(layout.sections[key].values()), 4)}"
        else:
            label = layout.constants.get(key, "")
            text = "not given" if label in ("", NO_YEAR) else f"{label}, for the whole table"
        found.append(("cohort" if key == "year" and layout.cohort else key, text))
    for quantity in dict.fromkeys(field.quantity for field in layout.fields):
        own = [field for field in layout.fields if field.quantity == quantity]
        text = f"the numbers under {named(field.column for field in own)}"
        text += f", in the rows of {own[0].marker!r}" if own[0].marker else ""
        name = "people" if quantity == "population" else quantity
        found.append((name, text + f", times {own[0].unit:g}" * (own[0].unit != 1)))
    if "part" in layout.roles:
        found.append(("summed over", named(layout.roles["part"])))
    used = {*layout.where, *(field.column for field in layout.fields)}.union(*layout.roles.values())
    unused = [
        at for at, name in enumerate(layout.names) if at not in used and name != sheet.place(at)
    ]
    return found + [("not used", listing((repr(layout.names[at]) for at in unused), 12))] * bool(
        unused
    )


def _options(sheet: Sheet, layout: Layout) -> list[str]:
    """Write the options that state the layout."""
    stated = []
    if not sheet.head:
        first, last = layout.header or (0, 0)
        stated += [
            option("header", first if first == last else (first, last)),
            option("rows", layout.rows),
        ]
    columns = {
        "cohort" if role == "year" and layout.cohort else role: layout.names[each[0]]
        for role, each in layout.roles.items()
        if role in ROLES and len(each) == 1
    }
    counts = Counter(field.quantity for field in layout.fields)
    for field in layout.fields:
        is_alone = counts[field.quantity] == 1 and not field.marker
        if (
            is_alone
            and field.quantity in VALUE_ROLES
            and not (field.quantity == "survivors" and len(counts) > 1)
        ):
            columns[field.quantity] = layout.names[field.column]
    if "rate" in columns:
        columns.pop("probability", None)
    stated += [option("columns", columns)] * bool(columns)
    return [
        "To state this, or with changes to correct it:",
        *(f"  {each}" for each in stated),
    ] * bool(stated)
