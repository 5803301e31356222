"""One bad input names keywords to a Python caller, and flags to a command's user."""

import pytest

import jaxmellin as jm

BOOK = "type,style,spot,strike,expiry,rate,dividend_yield\nput,european,100,90,1,0.05,0\n"


@pytest.mark.parametrize(
    ("settings", "from_python", "from_command"),
    [
        ({}, "{path}: no column for vol; pass vol=,", "{path}: no column for vol; pass --vol,"),
        ({"vol": "x"}, "vol must be a number", "--vol must be a number"),
        (
            {"vol": 20},
            "vol 20 could be a percentage; pass vol_unit='percent' or vol_unit='decimal'",
            "--vol: vol 20 could be a percentage; pass --vol-unit percent or --vol-unit decimal",
        ),
        ({"date": "03/04/2025"}, "date: quote_date '03/04/2025'", "--date: quote_date '03/04/"),
        ({"sheet": "A"}, "sheet is for a workbook", "--sheet is for a workbook"),
        ({"curve": "absent.csv"}, "curve: cannot read", "--curve: cannot read"),
    ],
)
def test_an_error_spells_settings_as_its_caller(run, tmp_path, settings, from_python, from_command):
    (path := tmp_path / "book.csv").write_text(BOOK)
    with pytest.raises(ValueError) as raised:
        jm.price_book(path, **settings)
    assert str(raised.value).startswith(from_python.format(path=path))
    assert "--" not in str(raised.value)
    done = run("price", path, *(f"--{name}={value}" for name, value in settings.items()))
    assert done.code == 1 and done.err.startswith(f"error: {from_command.format(path=path)}")
