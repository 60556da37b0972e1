from pathlib import Path

import openpyxl
import pytest


@pytest.fixture
def write(tmp_path):
    """Writes text, bytes, or the rows of a workbook to a file, and gives its path."""

    def write(content, name="table.csv"):
        path = tmp_path / name
        if isinstance(content, list):
            book = openpyxl.Workbook()
            for row in content:
                book.active.append(row)
            book.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def case():
    """Gives the path of the file in cases/ whose name starts with a number."""
    return lambda number: next((Path(__file__).parent / "cases").glob(f"{number}_*"))
