"""Tables, as text and for notebooks."""

import html
from collections.abc import Sequence

_MOST_ROWS = 30


def format_table(rows: Sequence[Sequence[object]], left: int = 0) -> str:
    """Align the first `left` columns to the left, and the others to the right."""
    cells = [["" if each is None else str(each) for each in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join(
            text.ljust(width) if column < left else text.rjust(width)
            for column, (text, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in cells
    ]
    return "\n".join(line.rstrip() for line in lines)


def html_table(caption: str, rows: Sequence[Sequence[object]], has_heads: bool = False) -> str:
    """At most `_MOST_ROWS` of the rows, with all text escaped."""
    lines = [f"<table><caption style='text-align:left'><b>{html.escape(caption)}</b></caption>"]
    more = [[f"and {len(rows) - _MOST_ROWS} more"]] * (len(rows) > _MOST_ROWS)
    for number, row in enumerate([*rows[:_MOST_ROWS], *more]):
        tag = "th" if has_heads and not number else "td"
        lines.append(
            f"<tr>{''.join(f'<{tag}>{html.escape(str(each))}</{tag}>' for each in row)}</tr>"
        )
    return "".join(lines) + "</table>"
