"""Read positions as `risk` does, without valuing them."""

from pathlib import Path

from jaxmellin.batch.job import Job
from jaxmellin.files.dialect import Dialect

SAMPLES = Path(__file__).with_name("samples")
TODAY = "2025-03-14"


def job_for(source, date=TODAY, dialect=None, **flags):
    flags = {"rate": "0.04", **flags} | ({"quote_date": date} if date else {})
    return Job(source, None, flags, dialect or Dialect(), "standard", False, None, None)
