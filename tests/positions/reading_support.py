"""Read positions as `risk` does, without valuing them."""

from pathlib import Path

from jaxmellin.batch.job import Job
from jaxmellin.files.dialect import Dialect
from jaxmellin.positions.reading import read_positions

SAMPLES = Path(__file__).with_name("samples")
TODAY = "2025-03-14"


def job_for(source, date=TODAY, dialect=None, **flags):
    flags = {"rate": "0.04", **flags} | ({"quote_date": date} if date else {})
    return Job(source, None, flags, dialect or Dialect(), "standard", False, None, None)


def read(tmp_path, text, spots=None, **settings):
    """The rows of a file with this text, and the notes."""
    (path := tmp_path / "positions.csv").write_text(text, encoding="utf-8")
    job = job_for(path, **settings)
    return read_positions(job, spots), job.notes
