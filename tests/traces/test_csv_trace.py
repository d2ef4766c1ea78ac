"""CSV files as people save them give the same numbers, or a message that names the cause."""

import numpy as np
import pytest

from intersample.core import InputError
from intersample.traces.audit import audit
from intersample.traces.log import read_log

CLEAN = "t,x,v\n0,1.5,-2\n0.001,1250.25,0.5\n0.002,-0.125,3\n"
TIMES, VALUES = [0, 0.001, 0.002], [[1.5, -2], [1250.25, 0.5], [-0.125, 3]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def timed(title, *times):
    rows = zip([title, *times], CLEAN.splitlines(), strict=True)
    return "".join(f"{time},{line.split(',', 1)[1]}\n" for time, line in rows)


def read(tmp_path, content):
    path = tmp_path / "log.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_log(path, ["x", "v"])


SAME = {
    "clean": CLEAN,
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "code page": ("Mesuré à 20 °C\n" + CLEAN).encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1250", "1.250"),
    "thousands spaces": EUROPEAN.replace("1250", "1\u202f250"),
    "thousands commas": CLEAN.replace("1250.25", '"1,250.25"'),
    "quoted decimal commas": '"' + EUROPEAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "tabs": CLEAN.replace(",", "\t"),
    "aligned by spaces": CLEAN.replace(",", "   ").replace("\n", " \n "),
    "padded": CLEAN.replace(",", " , "),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "title": "Cart run 3: x, v against time\n2026-03-01\n\n" + CLEAN,
    "comments": "# t, x, v\n// rate: 1000\n" + CLEAN.replace("0.002", "# paused\n0.002"),
    "sep line": "sep=;\n" + EUROPEAN,
    "commented header": "# " + CLEAN,
    "repeated header": CLEAN.replace("0.002", "t,x,v\n0.002"),
    "units row": timed("time", 0, 1, 2).replace("v\n", "v\nms,m,m/s\n"),
    "extra columns": '#,v,n,x,T,t\n1,-2,"a,\nb",1.5,9,0\n2,.5,,1250.25,,.001\n3,3,?,-.125,,2e-3',
    "units in names": CLEAN.replace("t,x,v", "Time (s),X [m],v (m/s)"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "time_ms": timed("time_ms", 0, 1, 2),
    "millis": timed("millis", 5000, 5001, 5002),
    "microseconds": timed("Time [µs]", 0, 1000, 2000),
    "epoch": timed("t", "1767225600.123", "1767225600.124", "1767225600.125"),
    "epoch from floats": timed("t", *(f"{1767225600.123 + t:.9f}" for t in TIMES)),
    "epoch in ms": timed("timestamp", *(1767225600123 + k for k in range(3))),
    "epoch in ns": timed("%time", *(1767225600123456789 + k * 10**6 for k in range(3))),
    "ISO dates": timed(
        "time", "2026-03-01T23:59:59.999Z", *(f"2026-03-02T00:00:00.00{k}Z" for k in "01")
    ),
    "time of day": timed("time", "10:59:59.999", "11:00:00", "11:00:00.001"),
    "cut last row": CLEAN + "0.003,7",
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_numbers(tmp_path, form):
    trace = read(tmp_path, SAME[form])
    assert (trace.times.tolist(), trace.values.tolist()) == (TIMES, VALUES)


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ("time_ms", "'time_ms' is taken for the time, in milliseconds"),
        ("epoch", "starts at 1767225600.123 s, which is taken as t = 0"),
        ("epoch in ms", "in milliseconds since 1970, to judge by its size"),
        ("units in names", "'X [m]' is taken for x, with no change of unit"),
        ("comments", "left out as comments: 1"),
        ("cut last row", "cut within line 5"),
    ],
)
def test_each_choice_is_told(tmp_path, form, words):
    assert words in " ".join(read(tmp_path, SAME[form]).notes)


REFUSED = {
    "is empty": "\n",
    "no samples": "t,x,v\n",
    "no header names the columns": CLEAN.split("\n", 1)[1],
    "line 1: no column holds the time": CLEAN.replace("t,", "step,"),
    "no column is named v. Did you mean 'vx'": CLEAN.replace("v", "vx"),
    "not clear which column is x": "t,x,v,x\n0,1,2,3\n",
    "could each be the time": "time,stamp,x,v\n0,0,1,2\n",
    "unit of .* is unknown": timed("time (ticks)", 0, 1, 2),
    "line 3: x is '12 m', which is not a number": CLEAN.replace("1250.25", "12 m"),
    "line 3: x is '1_0', which is not a number": CLEAN.replace("1250.25", "1_0"),
    "line 5: t is 'Total'": CLEAN + "Total,1,2\n",
    "line 2 has 4 cells, but the header on line 1 has 3": CLEAN.replace(".", ","),
    "line 3 has 2 cells": CLEAN.replace(",0.5", ""),
    "one decimal mark": EUROPEAN.replace("0,5", "0.5"),
    "line 2: the mark in '1,250' could be for decimals or": 't,x,v\n0,"1,250",2\n',
    "line 2: the mark in '1.250' could be for decimals or": "t;x;v\n0;1.250;2\n",
    "the start is unknown": timed("t", "#VALUE!", 1, 2),
    "oldest first": timed("t", 2, 1, 0),
    "Check its quotes": CLEAN.replace("1.5", '"1.5'),
    "not a text file": b"PK\x03\x04\x00\x00\x81\x8d" * 3,
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_read_for_certain_is_refused_with_its_cause(tmp_path, words):
    with pytest.raises(InputError, match=rf"log\.csv: .*{words}"):
        read(tmp_path, REFUSED[words])


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "#DIV/0!", "null", "inf"])
def test_a_missing_value_is_bad_data_and_never_satisfied(tmp_path, cell):
    assert not np.isfinite(read(tmp_path, CLEAN.replace("1250.25", cell)).values[1, 0])
    result = audit(tmp_path / "log.csv", spec="F[0,2ms](x >= 1)")
    assert (result["verdict"], result["violations"]) == ("undecided", {"data": 1})
