"""The README's example runs."""

import re

from tests.support import ROOT, assert_close


def test_readme_example():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    *setup, last = code.strip().splitlines()
    names = {}
    exec("\n".join(setup), names)
    nouns = names["puts"], names["market"], names["model"]
    assert_close(eval(last, names), names["jm"].greeks(*nouns).vega.sum(), rtol=1e-10)
