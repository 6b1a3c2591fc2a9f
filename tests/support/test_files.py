import pytest

from hrsp_gym.support.files import atomic
from hrsp_gym.support.tables import format_csv, format_table


def test_a_failed_write_loses_nothing(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(ZeroDivisionError), atomic(tmp_path / "a", overwrite=True) as scratch:
        scratch.write_text("new")
        raise ZeroDivisionError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_users_text_stays_text():
    assert format_csv([{"name": "=1+1", "gap": -1.5}]).splitlines()[1] == "'=1+1,-1.5,1"
    assert r"a\|b \<i\>" in format_table([{"name": "a|b <i>"}], "pipe")
    assert r"\textbackslash{}input\{x\} 5\%" in format_table([{"name": r"\input{x} 5%"}], "latex")
