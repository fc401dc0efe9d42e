import pytest

from controller.common.errors import InputError
from controller.common.files.table import read_table

CLEAN = "name,power_mw,share\nSão Tomé,1234.5,0.125\nB,1.250,1\n"


def read(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_table(path, ["name", "power_mw"], max_bytes=1024)
    return table.texts("name"), table.numbers("power_mw")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\nname;power_mw\nSão Tomé;1.234,5\nB;1,250\n",
        'name,power_mw\n"São Tomé","1,234.5"\nB,1.25\n',
        "Plants, 2009\n\n Name , POWER MW ,\n\nSão Tomé, 1 234.5,\n,,\nB,1.25,\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    assert read(tmp_path, content) == (["São Tomé", "B"], [1234.5, 1.25])


@pytest.mark.parametrize("cell", ["-1.5", "\u22121.5", "(1.5)", "1.5-"])
def test_a_negative_in_any_spelling(tmp_path, cell):
    assert read(tmp_path, f"name,power_mw\nA,{cell}")[1] == [-1.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name;power_mw\nA;1.234\n", "row 2: power_mw '1.234' has a decimal or thousands mark"),
        ("name,power_mw\nA,1,5\n", "row 2: more cells"),
        ("name,power_mw\n\nA,lots\n", "row 3: power_mw 'lots' is not a number"),
        ("name,power_mw\nA,inf\n", "not a number"),
        ("name,power_mw\nA,\n", "row 2: power_mw has no value"),
        ("name,size\nA,1\n", "no column named 'power_mw'; the header has name, size"),
        ("name,power_mw,Power MW\nA,1,2\n", "several columns"),
        ('name,power_mw\nA,1\n"B,2\nC,3\n', "row 3"),
        ("", "no column"),
        (b"PK\x03\x04", "workbook"),
        (CLEAN * 100, "larger than the limit"),
    ],
)
def test_what_cannot_be_read_for_sure_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
