"""Logs as labs have them: each gives its right verdict, or a refusal that names the cure."""

import gzip
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from intersample.core import InputError
from intersample.launch import load_scenario
from intersample.runtime.monitor.recorder.summary import exit_code
from intersample.runtime.monitor.settings import MonitorSettings
from intersample.traces.audit import audit
from intersample.traces.csv import text as csv_text
from intersample.traces.log import read_log
from intersample.traces.table import rows
from intersample.traces.table.reading import Reading

CASES = Path(__file__).with_name("cases")


def case(name, spec, **flags):
    (path,) = CASES.glob(f"{name}.*")
    return audit(path, spec=spec, **flags)


def saved(tmp_path, text):
    (tmp_path / "log.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return tmp_path / "log.csv"


def stretches(result, kind="spec"):
    closes = (n for n in result["episodes"] if (n["event"], n["kind"]) == ("close", kind))
    return [(line["start"], line["t"], line["peak"], line["peak_t"]) for line in closes]


@pytest.mark.parametrize(
    ("name", "spec", "flags", "at"),
    [
        ("px4_microseconds_since_boot", "G[0,0.3](z <= 1)", {"time_unit": "us"}, 0.2),
        ("arduino_time_is_millis", "G[0,0.3](x <= 1)", {"time_unit": "ms"}, 0.2),
        ("rostopic_dotted_names", "G[0,0.1](field.point.x <= 1)", {}, 0.1),
        ("rostopic_dotted_names", "G(x <= 1)", {"signals": {"x": "field.point.x"}}, 0.1),
        ("rostopic_dotted_names", "G(field.point.x <= 1)", {"time": "field.header.stamp"}, 0.1),
        ("plotjuggler_slash_names", "G[0,0.04](/odom/x <= 0.15)", {}, 0.04),
        ("plotjuggler_slash_names", "G(/odom/x + /cmd/u <= 1.05)", {"hold": True}, 0.02),
        ("px4_array_columns", "G[0,0.1](q[0] - q[1] >= 0.5)", {}, None),
        ("px4_array_columns", "F[0,0.1](q[1] >= 0.5)", {}, 0.1),
        ("plotjuggler_sparse_hides_violation", "G[0.02,0.05](x + u <= 3)", {"hold": True}, 0.02),
        ("boolean_column", "always ok", {}, 0.1),
        ("boolean_column", "G[0,0.1](ok >= 0.5)", {}, 0.1),
        ("boolean_column", "ok == true and eventually not ok", {}, None),
        ("simulink_tout", "G[0,0.2](x <= 1)", {}, 0.2),
        ("matlab_timetable_sec_suffix", "G[0,0.2](x <= 1)", {}, 0.2),
        ("time_of_day_crosses_midnight", "G[0,0.3](x <= 1)", {}, 0.2),
        ("german_time_header", "G[0,0.1](x <= 1)", {}, 0.1),
        ("german_time_header", "G[0,0.1](x <= 1)", {"time": "Zeit (s)"}, 0.1),
        ("arduino_plotter_labels", "G[0,0.1](x <= 1)", {}, 0.1),
        ("arduino_plotter_labels", "G[0,0.1](x <= 1)", {"time": "ms", "time_unit": "ms"}, 0.1),
        ("scope_tek_trigger_at_zero", "G[0,0.001](CH1 <= 1)", {"time_zero": 0}, 0),
    ],
)
def test_each_case_gives_its_verdict(name, spec, flags, at):
    result = case(name, spec, **flags)
    assert result["verdict"] == ("satisfied" if at is None else "violated")
    assert at is None or result["decided_at"] == pytest.approx(at)
    assert result["violations"] == ({} if at is None else {"spec": 1})
    assert result["warnings"] == []


@pytest.mark.parametrize(
    ("name", "signal"), [("px4_microseconds_since_boot", "z"), ("arduino_time_is_millis", "x")]
)
def test_a_clock_with_no_unit_is_refused_or_doubted(name, signal):
    with pytest.raises(InputError, match=r"would hold one sample or none.*--time-unit"):
        case(name, f"G[0,0.3]({signal} <= 1)")
    with pytest.raises(InputError, match="--time-unit"):
        case(name, f"always({signal} > 1 -> once[0,2] {signal} < 1)")
    (warning,) = case(name, f"always({signal} <= 1)")["warnings"]
    assert "whole numbers" in warning and "--time-unit" in warning


def test_nanoseconds_since_boot_are_not_trusted_for_looking_like_a_date(tmp_path):
    path = saved(tmp_path, "stamp,x\n2000000000000,0\n2000100000000,9\n")
    with pytest.raises(InputError, match="--time-unit"):
        audit(path, spec="G[0,1](x <= 1)")
    assert audit(path, spec="G[0,1](x <= 1)", time_unit="ns")["decided_at"] == 0.1


def test_what_would_give_the_right_verdict_is_offered():
    sparse = case("plotjuggler_sparse_hides_violation", "G[0.02,0.05](x + u <= 3)")
    assert (sparse["verdict"], "--hold" in sparse["warnings"][-1]) == ("undecided", True)
    assert "--time-zero 0" in case("scope_tek_trigger_at_zero", "G[0,1ms](CH1<=1)")["warnings"][0]
    with pytest.raises(InputError, match=r"Write it as field\.point\.x, or give --signal"):
        case("rostopic_dotted_names", "G(x <= 1)")
    with pytest.raises(InputError, match=r"Give --spec.*Its signals are '/odom/x', '/cmd/u'"):
        case("plotjuggler_slash_names", None)


def test_every_breach_is_logged_with_its_peak():
    result = case("three_separate_breaches", "G[0,8](x <= 1)")
    assert stretches(result) == [(1, 2, -1, 1), (4, 5, -8, 4), (7, 8, -2, 7)]
    assert (result["violations"], result["decided_at"]) == ({"spec": 3}, 1)
    settings = MonitorSettings(watch={"calm": "always(x*x <= 5)"})
    watched = case("three_separate_breaches", "F(x > 8)", settings=settings)
    assert stretches(watched, "watch") == [(4, 5, -76, 4), (7, 8, -4, 7)]
    assert (watched["verdict"], exit_code(watched)) == ("satisfied", 1)


def test_no_default_noise_swamps_a_small_limit(tmp_path):
    plan = load_scenario(CASES / "micro.toml").make_plan()
    t = np.arange(1001) / 1000
    table = np.column_stack([t, plan.state(t) + np.outer(9e-4 * t, [1, 0]), plan.input(t)])
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header="t,x,v,a", comments="")
    assert audit(tmp_path / "log.csv", plan=plan)["violations"]["limit"] == 1


@pytest.mark.parametrize(
    ("spec", "count", "span"),
    [("G[2,4] x < 99", 3, [2, 4]), ("F[2.5,4] G[0,1] x < 99", 4, [2.5, 5]), ("G x<99", 9, [0, 8])],
)
def test_a_result_says_what_it_rests_on(spec, count, span):
    basis = case("three_separate_breaches", spec)["basis"]
    assert basis == {"rows": count, "span": span, "log_rows": 9, "log_span": [0, 8]}


def test_a_spec_that_says_less_than_it_seems_to_is_pointed_out():
    for spec, words in {
        "historically(x <= 1)": "judged at t = 0 alone",
        "low = always x <= 1; out = always x <= 10": "low is defined but never used",
    }.items():
        assert words in case("three_separate_breaches", spec)["warnings"][0]
    open_end = case("three_separate_breaches", "always eventually[0,3] x > 1")
    assert (open_end["verdict"], "window [0,5]" in open_end["notes"][0]) == ("undecided", True)
    assert exit_code(case("three_separate_breaches", "G[0,5] F[0,3] x > 1")) == 0


def three(row, times=(0, 1, 2)):
    return "".join(row.format(t=t, x=x) + "\n" for t, x in zip(times, (1.5, -2, 30), strict=True))


SECONDS, MILLIS = ("0.0", "0.1", "0.2"), (52000, 52100, 52200)
LVM = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDate\t2026/03/01\n"
    "Time\t10:00:00.5\n***End_of_Header***\t\n\t\nChannels\t1\t\nSamples\t3\t\n"
    "Time\t10:00:00.5\t\nX_Dimension\tTime\t\nX0\t0.0000E+0\t\nDelta_X\t0.100000\t\n"
    "***End_of_Header***\t\t\nX_Value\tx\tComment\n"
)
SEGMENT = "\t\nChannels\t1\t\nX0\t0.2\t\n***End_of_Header***\t\t\nX_Value\tx\tComment\n0.2"
DAY = ("23:59:59.900", "00:00:00.000", "00:00:00.100")
LOGGERS = {
    "rostopic in simulated time": (
        "%time,field.header.frame_id,field.data\n" + three("{t}000000,map,{x}", MILLIS),
        {"x": "field.data"},
    ),
    "PlotJuggler": ("__time,/a/b,/c/x.0\n-1,7,\n" + three("{t},,{x}", SECONDS), {"x": "/c/x[0]"}),
    "PX4": "timestamp,timestamp_sample,x\n" + three("{t}000,1,{x}", MILLIS),
    "Crazyflie": ("Timestamp,acc.x,pm.vbat\n" + three("{t},{x},4", MILLIS), {"x": "acc.x"}),
    "MATLAB datetime": "Time,x\n01-Mar-2026 23:59:59.900,1.5\n02-Mar-2026 00:00:00.000,-2\n"
    "02-Mar-2026 00:00:00.100,30\n",
    "MATLAB duration": "Time,x\n" + three("00:00:0{t},{x}", SECONDS),
    "Excel minutes": "Time,x\n" + three("{t},{x}", ("59:59.9", "00:00.0", "00:00.1")),
    "12 hours": "Time,x\n"
    + three("3/1/2026 {t},{x}", ("11:59:59.9 AM", "12:00:00 PM", "12:00:00.1 PM")),
    "LabVIEW": LVM + three("{t}\t{x}", SECONDS),
    "LabVIEW, decimal commas": (LVM + three("{t}\t{x}", SECONDS)).replace(".", ",").strip(),
    "LabVIEW, no times": LVM + three("\t{x}"),
    "LabVIEW, segments": LVM + three("{t}\t{x}", SECONDS).replace("0.2", SEGMENT),
    "LabVIEW graph": (
        "Time - Plot 0\tAmplitude - Plot 0\n" + three("{t}\t{x}", SECONDS),
        {"x": "Amplitude - Plot 0"},
    ),
    "Keysight": ("x-axis,1,2\nsecond,Volt,Volt\n" + three("+{t}E+00,9,{x}", SECONDS), {"x": "3"}),
    "Rigol": (
        "X,CH1,Start,Increment,\nSequence,Volt,-6.0e-01,1.0e-01\n" + three("{t},{x},"),
        {"x": "CH1"},
    ),
    "Siglent": (
        "Record Length,Analog:3\nSource,CH1\nSecond,Volt\n" + three("{t},{x}", SECONDS),
        {"x": "CH1"},
    ),
    "PicoScope": ("Time,Channel A\n(ms),(V)\n\n" + three("{t},{x}", MILLIS), {"x": "Channel_A"}),
    "Rohde & Schwarz": ("in s,C1 in V\n" + three("{t},{x}", SECONDS), {"x": "C1"}),
    "Arduino labels": "Booting...\n" + three("millis: {t}\tx: {x}\ty=3", MILLIS) + "millis: 52",
    "Arduino stamps and labels": three("{t} -> x:{x},y:2", DAY),
    "Arduino stamps and a header": "23:59:59.1 -> ms,x\n" + three("23:59:59.5 -> {t},{x}", MILLIS),
    "gzip": gzip.compress(("t,x\n" + three("{t},{x}", SECONDS)).encode()),
    "zeros after a power cut": "t,x\n" + three("{t},{x}", SECONDS) + "\0" * 500,
    "pandas": ",sim_time_s,x,note\n" + three("7,{t},{x},a=1", SECONDS),
}


@pytest.mark.parametrize("logger", LOGGERS)
def test_each_loggers_file_gives_the_same_numbers(tmp_path, logger):
    text, signals = LOGGERS[logger] if isinstance(LOGGERS[logger], tuple) else (LOGGERS[logger], {})
    trace = read_log(saved(tmp_path, text), ["x"], Reading(signals=signals))
    assert (trace.times.tolist(), trace.values.T.tolist()) == ([0, 0.1, 0.2], [[1.5, -2, 30]])
    assert [warning for warning in trace.warnings if "--time-zero" not in warning] == []


@pytest.mark.parametrize(
    ("text", "time", "column"),
    [
        (three("{t} {x}", SECONDS), "1", "2"),
        (three("Record Length,2500,,{t},{x},", SECONDS), "4", "5"),
        (three("10:00:0{t} -> {x}", SECONDS), "1", "2"),
        ("n,x\n" + three("{t},{x}", SECONDS), "1", "x"),
    ],
)
def test_columns_can_be_chosen_by_number(tmp_path, text, time, column):
    trace = read_log(saved(tmp_path, text), ["x"], Reading(time, signals={"x": column}))
    assert (trace.times.tolist(), trace.values.T.tolist()) == ([0, 0.1, 0.2], [[1.5, -2, 30]])


def test_holding_joins_rows_but_misses_a_sensor_that_dies(tmp_path):
    lines = ["t,x,u,armed", "0,,,true"]
    for k in range(40):
        lines += [f"{k / 10},{k},,", f"{k / 10 + 0.001 * (k % 2)},,1,"][: 2 if k < 20 else 1]
    path = saved(tmp_path, "\n".join(lines))
    early = audit(path, spec="G[0,1.5](armed and x + u <= 16.5)", hold=True)
    assert (early["robustness"], early["samples"]) == ([0.5, 0.5], 50)
    late = audit(path, spec="G(armed and x + u <= 99)", hold=True)
    assert (late["verdict"], late["episodes"][0]["subject"]) == ("undecided", "u")
    assert late["episodes"][0]["t"] == 2.5
    patient = MonitorSettings(max_gap=9)
    assert exit_code(audit(path, spec="G(x + u <= 99)", hold=True, settings=patient)) == 0


def test_holding_hides_no_bad_value_and_no_second_value(tmp_path):
    for row in ("2,NaN,", "1,9,"):
        path = saved(tmp_path, f"t,x,u\n0,0,0\n1,0,\n{row}\n3,0,0\n")
        assert audit(path, spec="G(x + u <= 1)", hold=True)["violations"] == {"data": 1}


def test_the_size_of_the_blocks_changes_nothing(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    cells = np.where(rng.random((900, 2)) < 0.3, "", rng.integers(1000, 9999, (900, 2)) / 1000)
    cells[-1] = "1.5"  # only this row shows that the commas are for decimals
    lines = [f"{5000 + 2 * (k // 2)};{x};{u}" for k, (x, u) in enumerate(cells)]
    lines[600:600] = ["# paused", "time_ms;x;u", ";;"]
    path = saved(tmp_path, "time_ms;x;u\n" + "\n".join(lines).replace(".", ","))
    flags = {"spec": "G(x + u <= 18)", "hold": True, "time_zero": 5.101}
    whole = audit(path, **flags)
    monkeypatch.setattr(csv_text, "BLOCK", 50)
    monkeypatch.setattr(rows, "BLOCK", 7)
    assert audit(path, **flags) == whole
    assert whole["violations"]["spec"] > 3


@pytest.mark.sweep
def test_ten_times_the_rows_take_about_the_same_memory(tmp_path):
    script = (
        "import sys; from intersample.launch import audit\n"
        "print(audit(sys.argv[1], spec='G(x < 2 and (rise(x > 0) -> F[0,1] v > 0))')['samples'])\n"
        "print(*(n.split()[1] for n in open('/proc/self/status') if n.startswith('VmHWM')))"
    )
    peaks = []
    for count in (100_000, 1_000_000):
        t = np.arange(count) / 1000
        table = np.column_stack([t, np.sin(t), np.cos(t)])
        np.savetxt(tmp_path / "log.csv", table, "%.6f", ",", header="t,x,v")
        output = subprocess.check_output([sys.executable, "-c", script, tmp_path / "log.csv"])
        samples, peak = map(int, output.split())
        assert samples == count
        peaks.append(peak)
    assert peaks[1] <= 1.5 * peaks[0], peaks
