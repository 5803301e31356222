"""Parquet as Spark and data lakes keep it."""

import datetime
import json
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import jaxmellin as jm
from jaxmellin.files.errors import FileError
from tests.files.tables import table_of
from tests.support import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TERMS = {"type": "call", "style": "european", "spot": 100, "rate": 0.05, "vol": 0.2}


def commit(table, version, *actions):
    (log := table / "_delta_log").mkdir(exist_ok=True)
    (log / f"{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


@pytest.fixture
def delta(tmp_path):
    """A table whose strike 90 was replaced by 91, with a file that was never committed."""
    for name, strike in ("desk=a b/0", 90), ("desk=a b/1", 91), ("desk=c/2", 92), ("desk=c/3", 93):
        (file := tmp_path / f"{name}.parquet").parent.mkdir(exist_ok=True)
        pq.write_table(pa.table({"strike": [strike]}), file)
    old, new, other = ({"path": f"desk={x}.parquet"} for x in ("a%20b/0", "a%20b/1", "c/2"))
    commit(tmp_path, 0, {"metaData": {"partitionColumns": ["desk"]}}, {"add": old}, {"add": other})
    commit(tmp_path, 1, {"remove": old}, {"add": new})
    return tmp_path


def test_delta_lake_gives_its_latest_version(delta):
    assert table_of(delta)[0].cells.rows() == [(91, "a b"), (92, "c")]
    assert table_of(delta / "desk=a b")[0].cells.rows() == [(91,)]


def test_delta_lake_from_a_checkpoint(delta):
    (delta / "_delta_log" / f"{0:020}.json").unlink()
    with pytest.raises(FileError, match="no version 0"):
        table_of(delta)
    adds = [{"path": "desk=a%20b/0.parquet"}, {"path": "desk=c/3.parquet"}]
    pq.write_table(pa.table({"add": adds}), delta / "_delta_log" / f"{0:020}.checkpoint.parquet")
    assert table_of(delta)[0].cells["strike"].to_list() == [91, 93]


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ({"add": {"path": "desk=c/2.parquet", "deletionVector": {"cardinality": 1}}}, "vectors"),
        ({"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}, "column mapping"),
        ({"metaData": {"partitionColumns": ["day"]}}, "'day' only in its log"),
        ({"protocol": {"readerFeatures": ["v2Checkpoint"]}}, "v2Checkpoint"),
        ({"add": {"path": "desk=c/lost.parquet"}}, "not in its folder"),
        ({"add": {"size": 1}}, "damaged log"),
    ],
)
def test_delta_lake_that_we_cannot_follow(delta, action, cause):
    commit(delta, 2, action)
    with pytest.raises(FileError, match=f"Delta Lake.*{cause}.*export"):
        table_of(delta)


@pytest.mark.parametrize(
    ("mark", "kind"),
    [(".hoodie/hoodie.properties", "Hudi"), ("metadata/v1.metadata.json", "Iceberg")],
)
def test_other_lakes_are_refused(tmp_path, mark, kind):
    for name in mark, "data/0.parquet":
        (tmp_path / name).parent.mkdir()
        pq.write_table(pa.table({"strike": [90]}), tmp_path / name)
    for folder in tmp_path, tmp_path / "data":
        with pytest.raises(FileError, match=f"{kind} table"):
            table_of(folder)


@pytest.mark.parametrize(
    ("zone", "text"),
    [
        (None, "2025-01-16 20:00Z"),
        ("+05:30", "2025-01-17 01:30+05:30"),
        ("-03:30", "2025-01-16 16:30-03:30"),
        ("+08:00", "2025-01-17 04:00+08:00"),
    ],
)
def test_timestamps_are_priced_as_their_text_is(tmp_path, zone, text):
    moment = pa.array([datetime.datetime(2025, 1, 16, 20)]).cast(pa.timestamp("us", zone))
    table = pa.table({"quote_date": moment, "strike": [100], "expiry": ["2025-01-18"]})
    pq.write_table(table, path := tmp_path / "a.parquet", use_deprecated_int96_timestamps=not zone)
    as_text = jm.price_book(table.to_pydict() | {"quote_date": [text]}, **TERMS)
    assert_close(jm.price_book(path, **TERMS)["price"], as_text["price"], atol=1e-12)


def test_int96_far_ahead(tmp_path):
    never = datetime.datetime(9999, 12, 31)
    path = tmp_path / "a.parquet"
    pq.write_table(pa.table({"end": [never]}), path, flavor="spark", store_schema=False)
    assert table_of(path)[0].cells.item() == never.replace(tzinfo=datetime.UTC)


def test_decimal256(tmp_path):
    strike = pa.array([Decimal(100)], pa.decimal256(76, 38))
    expiry = pa.array([Decimal(1)], pa.decimal256(20, 3))
    pq.write_table(pa.table({"strike": strike, "expiry": expiry}), path := tmp_path / "a.parquet")
    assert_close(jm.price_book(path, **TERMS)["price"], [10.4505836], atol=1e-7)
    pq.write_table(pa.table({"fees": pa.ListArray.from_arrays([0, 1], strike)}), path)
    with pytest.raises(FileError, match="can't read the column 'fees'"):
        table_of(path)
