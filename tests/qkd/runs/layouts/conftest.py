import pytest

from qdds.qkd.runs.layouts.reader import read_counts
from qdds.qkd.runs.values import Stated


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("counts") / "counts.csv"

    def read(text, encoding="utf-8", *, planned=None, symbols=False, **options):
        file.write_bytes(text.encode(encoding))
        return read_counts(file, Stated(**options), planned=planned, symbols=symbols)

    read.file = file
    return read
