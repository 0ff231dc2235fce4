"""Options that took no effect in any of the files."""

from collections.abc import Iterator

from jaxmort.data.labels import text_of
from jaxmort.data.readers.formats import Contents
from jaxmort.data.readers.joining import Table
from jaxmort.data.readers.options import ReadOptions
from jaxmort.data.readers.sources import Source
from jaxmort.errors import unknown


def require_named_columns(options: ReadOptions, tables: list[Table]) -> None:
    """Refuse the name of a column that none of the tables has."""
    applied = {each for table in tables for each in table.proposal.applied}
    named = {"columns": options.columns.values(), "where": options.where}
    named |= {"group_by": options.group_by, "sum_over": options.sum_over}
    for option, names in named.items():
        for name in map(text_of, names):
            if tables and (option, name) not in applied:
                known = [each for table in tables for each in table.proposal.layout.names]
                raise unknown(f"column in {tables[0].sheet.source}:", name, known)


def unused_labels(options: ReadOptions, tables: list[Table]) -> Iterator[str]:
    """Yield a message for each stated label that no table has, or that cannot mean what is said."""
    applied = {each for table in tables for each in table.proposal.applied}
    for label, meaning in options.labels.items():
        if ("labels", text_of(label).casefold()) not in applied:
            yield (
                f"labels= (--label) has no effect for {label!r}: there is no such heading or label "
                f"that could stand for {meaning!r}. Check its spelling, or leave it out."
            )


def unused_options(
    options: ReadOptions, sources: list[Source], results: list[Contents]
) -> Iterator[str]:
    """Yield a message for each option that was given and applies to none of the files."""
    kinds = {each.kind for each in results}
    read = [table for each in results for table in each.tables]
    sexes: dict[str, set[str]] = {}
    for panel in (panel for each in results for panel in each.panels):
        sexes.setdefault(panel.source, set()).add(panel.sex)
    has_rates = any(panel.quantity == "rate" for table in read for panel in table.panels)
    has_rates |= any(field.quantity == "rate" for t in read for field in t.proposal.layout.fields)
    has_resolution = any(f"_{options.resolution}." in source.path.name for source in sources)
    tables = "tables other than HMD's"
    for name, flag, applies, subject in (
        ("sheets", "--sheets", "workbook" in kinds, "workbooks"),
        ("resolution", "--resolution", has_resolution, "folders and zips of HMD files"),
        ("encoding", "--encoding", bool(kinds & {"hmd", "text"}), "text files"),
        ("rate_per", "--rate-per", has_rates, f"rates without deaths, in {tables}"),
        ("sex", "--label-sex", {options.sex} in sexes.values(), "files that name no sex"),
        ("columns", "--column", read, tables),
        ("group_by", "--group-by", read, tables),
        ("sum_over", "--sum-over", read, tables),
        ("where", "--where", read, tables),
    ):
        if getattr(options, name) and not applies:
            yield f"{name}= ({flag}) has no effect here: it is for {subject}. Leave it out."
    for name in ("header", "rows"):
        used = {span[0] for table in read if (span := options.span(name, table.sheet.source))}
        for file in sorted(set(getattr(options, name) or ()) - used):
            subject = f"no table was read from {file!r}" if file else f"it is for {tables}"
            yield f"{name}= (--{name}) has no effect here: {subject}. Leave it out."
    yield from unused_labels(options, read)
