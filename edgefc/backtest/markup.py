"""The report's building blocks in HTML. Each escapes the text that it is given."""

from collections.abc import Sequence
from html import escape

Cell = str | tuple[str, str]  # text, or text with a small aside


def heading(title: str, lead: str = "") -> str:
    """A section's title, and a line on how to read it."""
    return f'<h2>{escape(title)}</h2><p class="soft">{escape(lead)}</p>'


def folded(title: str, content: str, aside: str = "", is_open: bool = False) -> str:
    """HTML `content` that opens on a click."""
    return (
        f"<details{' open' * is_open}><summary>{_cell((title, aside))}</summary>{content}</details>"
    )


def table(header: Sequence[str], rows: Sequence[Sequence[Cell]], best: Sequence[int] = ()) -> str:
    """A table whose first column names the rows. `best` has the column to mark in each row."""
    head = "".join(f'<th scope="col">{escape(title)}</th>' for title in header)
    body = []
    for index, (name, *cells) in enumerate(rows):
        marked = best[index] if best else -1
        data = "".join(
            f"<td{' class=best' * (column == marked)}>{_cell(cell)}</td>"
            for column, cell in enumerate(cells, 1)
        )
        body.append(f'<tr><th scope="row">{_cell(name)}</th>{data}</tr>')
    return (
        f'<div class="scroll" tabindex="0"><table><thead><tr>{head}</tr></thead>'
        f"<tbody>{''.join(body)}</tbody></table></div>"
    )


def lowest(errors: Sequence[float]) -> int:
    """The column of a row's lowest error, for `table`; -1 if none stands out."""
    return 1 + list(errors).index(min(errors)) if min(errors) < max(errors) else -1


def _cell(cell: Cell) -> str:
    text, aside = (cell, "") if isinstance(cell, str) else cell
    return escape(text) + (f" <small>{escape(aside)}</small>" if aside else "")
