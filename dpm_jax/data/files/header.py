"""Which of the first rows are the header, and the one name that they give each column.

Below any titles and comments, a header runs until a row is data. Its row of the most distinct
names leads. The others fill that row's gaps, and are joined to its names if those repeat.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from dpm_jax.data import names
from dpm_jax.data.files.cells import as_text, is_word
from dpm_jax.data.files.errors import option
from dpm_jax.data.files.rows import Row, Shape, extent, is_comment
from dpm_jax.messages import show

_MARK = re.compile(r"[#!%;*]|//")
_MOST_STEPS, _MOST_LEVELS = 30, 6


class Header(NamedTuple):
    """Positions in the first rows: of those that give ``names``, and of the first row of data.

    ``stub`` are the columns that only the header's last row names.
    """

    names: list[str]
    used: list[int]
    end: int
    stub: Sequence[int] = ()


def find_header(head: list[Row], given: int | None, transposed: bool, notes: list[str]) -> Header:
    """The header, whose names are in the row at the position ``given`` if that is known."""
    if given is None:
        start, shape = _start(head)
    else:
        start, shape = given, Shape(head[min((given + 1 + len(head)) // 2, len(head) - 1) :])
    last = _closing_row(head, start, shape)
    end = (last or start) + 1
    while end < len(head) and _is_heading(head[end], head[start:end], shape, given is None):
        end += 1
    best = start if given is not None else _best(head, range(start, end), last, shape, transposed)
    # A narrow row under the names is damaged data, which must not pass for a heading.
    end = next((i for i in range(best + 1, end) if _is_damaged(head[i], shape)), end)
    used = [best] if given is not None else _levels(head[:end], start, best, shape)
    numbers, words = shape.tally(shape.names(head[best]))
    in_doubt = given is None and last is None and used == [start] and numbers and not words
    whole = len(head[best].cells) >= shape.length - 1
    if in_doubt and whole and not _numbers_are_names(head[best], shape, notes):
        return Header([], [], start)

    data = Shape(head[end:]) if head[end:] else shape
    found = data.names(head[best])
    if used[1:]:
        found = _joined([head[i] for i in used], data)
        notes.append(
            f"joined the names in rows {', '.join(str(head[i].number) for i in used)}, as in "
            f"{show(found[-1])}; for those of one row, set {option('header_row')}"
        )
    if end - start == 1:
        return Header(found, used, end)
    found[: data.first] = [""] * data.first  # remarks in the margin
    for i in reversed(range(start, end)):
        for j, name in enumerate(data.names(head[i])[: len(found)]):
            if _fills(name, j, found[j], i == last, head[i], data):
                found[j] = name
    if last is None or last >= end:
        return Header(found, used, end)
    if _is_blank(head[last], shape):
        return Header(found, [*used, last], end, range(extent(head[last].cells)))
    steps = zip(*(spread(row, shape) for row in head[start:last]), strict=False)
    stub = [j for j, cells in enumerate(steps) if not any(cells)]
    return Header(found, used, end, stub if best != last or last > start + 1 else ())


def spread(row: Row, shape: Shape) -> list[str]:
    """A row's names, each carried on through the gaps that merged cells leave."""
    cells = shape.names(row)
    end = extent(cells)
    merged = end < shape.first + 4 or not all(cells[end - 3 : end])  # or else the row just ends
    for j in range(shape.first + 2, len(cells) if merged else end):
        cells[j] = cells[j] or cells[j - 1]
    return cells


def _start(head: list[Row]) -> tuple[int, Shape]:
    """The first row that is no title or comment."""
    # Of the opening comments only the last can be the header, or one such as #SampleID.
    n_comments = next((i for i, row in enumerate(head) if not is_comment(row)), 0)
    top = max(n_comments - 1, 0)
    shape = Shape(head[(top + len(head)) // 2 :])
    # Above a row of names, even lines that start as #1 or % fat do are comments.
    marks = "".join("#" if _MARK.match(as_text(row.cells[0])) else " " for row in head)
    block = re.match(r" {0,3}#{2,}(?= )", marks)
    if (
        block
        and block.end() > n_comments
        and not any(map(shape.could_name, head[: marks.index("#")]))
    ):
        for i in (block.end() - 1, block.end()):
            numbers, words = shape.tally(head[i].cells)
            top = i if words and not numbers else top
    else:
        naming = (i for i in range(top) if names.names_labels(shape.label(head[i])))
        top = next((i for i in naming if len(head[i].cells) == shape.length), top)
    start = next((i for i in range(top, len(head)) if shape.could_name(head[i])), top)
    if not shape.numeric and start + 1 < len(head) and is_comment(head[start]):
        start += names.names_labels(shape.label(head[start + 1]))
    while start > top and _stands_over(head[start - 1], head[start], shape):
        start -= 1
    return start, shape


def _stands_over(row: Row, below: Row, shape: Shape) -> bool:
    """Whether a row too empty for names is still the header's: over the values, or in groups."""
    if len(row.cells) < shape.length or is_comment(row):
        return False
    filled = [bool(as_text(row.cells[j])) for j in shape.values()]
    stepped = not shape.label(row) and filled[-3:] == [True] * 3
    return stepped or _is_grid([row], spread(below, shape), shape)


def _closing_row(head: list[Row], start: int, shape: Shape) -> int | None:
    """The row that names the annotation, if it comes last: in a stair, or alone as in pandas."""
    gaps, in_data = shape.values(), False
    for i in range(start + 1, min(start + _MOST_STEPS, len(head) - 1)):
        row, above, label = head[i], head[start:i], shape.label(head[i])
        in_data = in_data or shape.is_labelled_as_data(row)
        if gaps:
            previous = spread(above[-1], shape)
            gaps = [j for j in gaps if not previous[j]]
        if len(row.cells) < shape.length or (in_data and not gaps):
            return None
        if gaps and all(is_word(row.cells[j]) for j in gaps):
            return i
        if in_data:
            continue
        if label and above[1:] and not any(map(shape.label, above)):
            numbers, words = shape.tally(row.cells)
            if words > 1 and not numbers:
                return i
        if label and len(above) <= _MOST_LEVELS and _is_blank(row, shape):
            if names.names_labels(label) or names.names_variables(label):
                return i
            # Or else it must be no empty sample, and the rows above it no full ones.
            alone = not any(_is_blank(other, shape) for other in head[i + 1 :])
            patterned = shape.is_labelled_as_data(head[i + 1])
            levels = all(
                not shape.tally(one.cells)[0]
                or _is_coarse(one, shape)
                or (patterned and not names.names_control(shape.label(one)))
                for one in above[1:]
            )
            return i if above[1:] and alone and levels else None
    return None


def _is_blank(row: Row, shape: Shape) -> bool:
    cells = [row.cells[j] for j in shape.values() if j < len(row.cells)]
    return bool(cells) and not any(map(as_text, cells))


def _is_coarse(row: Row, shape: Shape) -> bool:
    """Whether a row repeats a few values, as a batch does and no row of the data."""

    def is_coarse(cells: Sequence[object]) -> bool:
        texts = [as_text(cells[j]) for j in shape.values()]
        return all(texts) and 2 * len(set(texts)) <= len(texts) > 2

    return is_coarse(spread(row, shape)) and not any(map(is_coarse, shape.sampled))


def _is_heading(row: Row, above: list[Row], shape: Shape, guessing: bool) -> bool:
    """Whether a row goes on with the header that begins with those ``above``."""
    numbers, words = shape.tally(row.cells)
    label, corner = shape.label(row), shape.label(above[0])
    texts = [text for text in map(as_text, row.cells[: len(shape.sampled[0])]) if text]
    if len(row.cells) < shape.length:
        return bool(shape.numeric) or is_comment(row)
    if shape.is_labelled_as_data(row):
        return False
    if any(map(names.names_quality, [label] if label else texts)):
        return True
    if numbers:  # only a further level, such as replicates or time points
        repeating = guessing and _repeat(_keys(above, shape))
        if not label:
            labelled = all(as_text(cells[shape.first]) for cells in shape.sampled)
            return guessing and labelled and (_is_coarse(row, shape) or (repeating and not corner))
        in_grid = repeating and corner and _is_grid(above, spread(row, shape), shape)
        return bool(repeating and names.names_levels(label)) or bool(
            in_grid and not names.names_features(corner)
        )
    if is_comment(row):
        return bool(shape.numeric) or not is_comment(Row(0, shape.sampled[-1]))
    if not shape.numeric:
        return False
    # One word among gaps is more likely a stray in the data. Dashes stand for "no unit".
    described = not label or names.names_labels(label) or any(map(names.names_units, texts))
    return words > 1 or set(texts) <= {"-"} or (words == 1 and described)


def _is_damaged(row: Row, shape: Shape) -> bool:
    lacking = shape.length - len(row.cells)
    return not is_comment(row) and lacking > (0 if shape.tally(row.cells)[0] else 1)


def _best(head: list[Row], block: range, last: int | None, shape: Shape, transposed: bool) -> int:
    """Names are distinct, where groups above them and units below them repeat or have gaps."""
    columns = shape.used[1:] or shape.used
    if last is not None:
        columns = [j for j in columns if shape.names(head[block[0]])[j]] or columns
    numbers = {row.number for row in head}
    cornerless = not shape.label(head[block[0]])

    def merit(i: int) -> tuple[int, ...]:
        row, cells = head[i], shape.names(head[i])
        found = {cells[j] for j in columns} - {""}
        whole = len(row.cells) >= shape.extent - 1 and (shape.could_name(row) or last is not None)
        leads = cornerless and not transposed and names.names_labels(shape.label(row))
        return (
            whole and not is_comment(row),
            len(found),
            len(row.cells) >= shape.extent,
            not (names.names_quality(shape.label(row)) or all(map(names.names_units, found))),
            leads or i == last,
            last is not None and shape.tally(cells)[1] > 0,
            row.number + 1 in numbers,  # a title tends to have a blank row below it
        )

    return max(block, key=merit)


def _keys(rows: list[Row], shape: Shape) -> list[tuple[str, ...]]:
    """What these rows together call each column of values."""
    levels, columns = [spread(row, shape) for row in rows], shape.values(all_of_them=True)
    if _has_no_labels(levels[0], shape):
        columns = [shape.first, *columns]
    return [tuple(level[j] for level in levels) for j in columns]


def _has_no_labels(cells: list[str], shape: Shape) -> bool:
    corner = cells[shape.first]
    return shape.first in shape.numeric and bool(corner) and cells.count(corner) > 1


def _repeat(keys: list[tuple[str, ...]]) -> bool:
    return 2 * sum(n for n in Counter(keys).values() if n > 1) > len(keys)


def _is_grid(above: list[Row], cells: list[str], shape: Shape) -> bool:
    """Whether the same series of values stands under each name."""
    series = defaultdict(list)
    for *key, cell in _keys([*above, Row(0, cells)], shape):
        series[tuple(key)].append(cell)
    first, *others = list(series.values()) or [[]]
    return len(set(first)) > 1 and bool(others) and all(other == first for other in others)


def _levels(rows: list[Row], start: int, best: int, shape: Shape) -> list[int]:
    """The best row, with the nearest others if its names repeat and theirs tell all apart."""

    def keys(used: list[int]) -> list[tuple[str, ...]]:
        return _keys([rows[i] for i in sorted(used)], shape)

    used = [best]
    if len(rows) == 1 or not (_repeat(keys(used)) or shape.tally(rows[best].cells)[0]):
        return used
    for i in sorted(range(max(start - _MOST_LEVELS, 0), len(rows)), key=lambda i: abs(i - best)):
        whole = len(rows[i].cells) >= shape.length - 1 and not is_comment(rows[i])
        if whole and len(set(keys([*used, i]))) > len(set(keys(used))):
            used.append(i)
    return sorted(used) if len(set(keys(used))) == len(keys(used)) else [best]


def _joined(rows: list[Row], shape: Shape) -> list[str]:
    levels = [*(spread(row, shape) for row in rows[:-1]), shape.names(rows[-1])]
    found = ["_".join(filter(None, parts)) for parts in zip(*levels, strict=False)]
    corners = [shape.label(row) for row in rows if shape.label(row)]
    if not _has_no_labels(levels[0], shape):  # several would be the names of the levels
        found[shape.first] = "" if corners[1:] else "".join(corners)
    return found


def _fills(name: str, j: int, present: str, closes: bool, row: Row, shape: Shape) -> bool:
    """Whether another row's ``name`` for column ``j`` is better than the ``present`` one."""
    if not name or j < shape.first or is_comment(row) or names.names_quality(shape.label(row)):
        return False
    if not present:
        return closes or (names.names_labels(name) if j == shape.first else is_word(name))
    # On the stair, a cell such as SAMPLE NAME is the title of its row.
    return closes and (names.names_labels(present) or _is_blank(row, shape))


def _numbers_are_names(row: Row, shape: Shape, notes: list[str]) -> bool:
    """Whether a first row of numbers is a header, such as time points, or already data."""
    cells = shape.names(row)[shape.first :]
    counting = any(cells == [str(j + start) for j in range(len(cells))] for start in (0, 1))
    if names.names_labels(cells[0]):
        return True
    if not cells[0] or (counting and len(cells) > 1):
        notes.append(
            f"took the numbers in row {row.number} as column names; "
            f"if they are data, set {option('header_row')} to 0"
        )
        return True
    if any(map(is_word, cells)) and not (
        names.is_gene_id(cells[0]) or names.is_read_counter(cells[0])
    ):
        raise ValueError(
            f"row {row.number} has numbers where column names belong; set {option('header_row')} "
            f"to {row.number} if they are names, or to 0 if the table has none"
        )
    notes.append(
        f"row {row.number} holds numbers, so the columns are named by position; "
        f"if it is the header, set {option('header_row')} to {row.number}"
    )
    return False
