"""Plain-text tables."""

from collections.abc import Sequence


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
