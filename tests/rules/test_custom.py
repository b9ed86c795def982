from types import MappingProxyType

import numpy as np
import pytest

import testroll
from testroll import InputError


def test_options_arrive_as_numbers_and_label_the_rule():
    @testroll.register_rule("Root")
    def root(size, factor=1, doubled=False):
        return np.int64(2 * round(factor * size**0.5) * (2 if doubled is True else 1))

    table = testroll.design(
        10_000, ["custom: root", "custom: {name: ROOT, factor: 150%, doubled: true}"]
    )
    assert list(table["test_size"]) == [200, 600]
    assert table["rule"][0] == "custom(root)"


@pytest.mark.parametrize("result", [7, -2, 102, 4.5, None, "10", True, float("nan")])
def test_an_invalid_size_names_the_rule(result):
    testroll.register_rule("odd one")(lambda size: result)
    with pytest.raises(InputError, match="custom rule 'odd one' returned"):
        testroll.design(100, "custom: odd one")


def test_an_exception_names_the_rule():
    testroll.register_rule("broken")(lambda size: 1 / 0)
    with pytest.raises(InputError, match=r"'broken' failed at size 100 with ZeroDivisionError"):
        testroll.design(100, "custom: broken")


def test_an_installed_package_offers_rules(tmp_path, monkeypatch):
    (tmp_path / "our_rules.py").write_text("def dozen(size):\n    return 12\n")
    metadata = tmp_path / "our_rules-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: our-rules\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[testroll.rules]\ndozen = our_rules:dozen\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert testroll.design(100, "custom: dozen")["test_size"].item() == 12
    with pytest.raises(InputError, match="no custom rule is named 'our_rules:dozen'"):
        testroll.design(100, {"custom": "our_rules:dozen"})


def test_design_takes_any_mapping_and_names_what_is_no_rule():
    assert testroll.design(100, MappingProxyType({"fixed": 10}))["test_size"].item() == 10
    with pytest.raises(testroll.InputError, match="no rule '5'"):
        testroll.design(100, 5)
