"""What a screen needs of the tables beyond the instance: names that tell rows apart, and where the rows are."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from agileopt.base.geometry import Places
from agileopt.errors import InputError
from agileopt.files.columns.coordinates import has_places, read_places
from agileopt.files.table.tables import Table
from agileopt.files.text.numbers import plain_number


def unique_names(tables: Sequence[Table], names: Sequence[str]) -> tuple[str, ...]:
    """A repeated name gets its row's text from an unused column, as in "Portland (Maine)", or else a number."""
    counts = Counter(names)
    if len(counts) == len(names):
        return tuple(names)
    known = defaultdict[tuple[str, int], set[tuple[str, ...]]](set)
    for table in tables:
        for name, texts in _qualifiers(table):
            known[name, len(texts)].add(texts)
    taken, seen, found = {name for name, count in counts.items() if count == 1}, Counter[str](), []
    for name in names:
        label = name
        if counts[name] > 1:
            # Where tables disagree, it is not known which of them these rows came from.
            own = known[name, counts[name]]
            text = next(iter(own))[seen[name]] if len(own) == 1 else ""
            seen[name] += 1
            label, number = f"{name} ({text or seen[name]})", seen[name]
            while label in taken:
                label, number = f"{name} ({', '.join(filter(None, [text, str(number)]))})", number + 1
            taken.add(label)
        found.append(label)
    return tuple(found)


def _qualifiers(table: Table) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yield each name with its rows' texts in the unused column that tells most rows apart. Words beat numbers."""
    names = table.names()
    columns = [table.texts(column) for column in table.free_columns()]
    if not names or not columns:
        return

    def merit(texts: list[str]) -> tuple[bool, int]:
        distinct = len(set(zip(names, texts, strict=True)))
        return distinct > len(set(names)) and any(text and plain_number(text) is None for text in texts), distinct

    groups = defaultdict[str, list[str]](list)
    for name, text in zip(names, max(columns, key=merit), strict=True):
        groups[name].append(text)
    yield from ((name, tuple(texts)) for name, texts in groups.items() if len(set(texts)) > 1)


def located_rows(tables: Sequence[Table]) -> Iterator[tuple[Places, Sequence[str]]]:
    """Yield the coordinates and the names of each table that has usable ones, even if the input was refused."""
    for table in filter(has_places, tables):
        try:
            if places := read_places(table):
                yield places, table.names() or [""] * len(table)
        except InputError:
            continue
