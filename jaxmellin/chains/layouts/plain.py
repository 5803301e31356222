"""A table that its user made. Without times or roots, it counts whole days."""

from jaxmellin.chains.layouts.base import Layout
from jaxmellin.files.table import Table


class Plain(Layout):
    name = "plain"
    vagueness = 3
    date_order = american = None
    listed = False
    assumes_hour = True
    spot_is_certain = True
    book_columns = ()

    @classmethod
    def recognises(cls, table: Table) -> bool:
        return True
