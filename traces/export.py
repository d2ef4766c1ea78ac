"""A recording as a CSV file whose digits read back exactly, or as an indexed copy."""

import os
from pathlib import Path

import numpy as np

from intersample.core.errors import InputError
from intersample.core.files import write_text
from intersample.runtime.monitor.recorder import topics
from intersample.runtime.monitor.recorder.summary import RECORDING, refuse_run_file
from intersample.traces.mcap.copy import write_indexed
from intersample.traces.mcap.recording import DAMAGE, read_recording

_BLOCK = 2**14  # rows encoded at once


def export(run: Path, out: Path) -> list[str]:
    """Write the samples of a run folder or an .mcap file to `out`, and return notes for the user.

    An .mcap file gets an indexed copy. In any other, a value that the robot did not give is an
    empty cell. `out` is replaced only by a whole file.
    """
    refuse_run_file(run, out)
    if out.is_dir():
        raise InputError(f"{out}: is a folder. Name a file, such as {out / 'trace.csv'}.")
    recording = read_recording(run)
    if out.suffix.lower() == ".mcap":
        if recording.version is None:
            raise InputError(f"{run}: {recording.notes[0]} There is nothing to copy.")
        _copy(run / RECORDING if run.is_dir() else run, out)
        return list(recording.notes)
    plant = recording.plan.plant
    estimated = [name for name in plant.states if name not in plant.measured]
    estimates = recording.states[:, [plant.states.index(name) for name in estimated]]
    rows = np.column_stack([recording.times, recording.measured, recording.inputs, estimates])
    # A plan's names are identifiers, so none needs quotes or can start a spreadsheet's formula.
    header = ",".join(["t", *plant.measured, *plant.inputs, *(f"{n}_estimate" for n in estimated)])
    # Without a byte-order mark, Excel reads UTF-8 in the local code page.
    lines = [header if header.isascii() else f"\ufeff{header}"]
    form = b",".join([b"%s"] * rows.shape[1])
    for at in range(0, len(rows), _BLOCK):
        block = b"\n".join(topics.filled(form, rows[at : at + _BLOCK]))
        lines.append(block.replace(b"null", b"").decode())
    write_text(out, "\n".join([*lines, ""]))
    return list(recording.notes)


def _copy(source: Path, out: Path) -> None:
    draft = out.with_name(f".{out.name}.{os.getpid()}")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                write_indexed(source, file)
            draft.replace(out)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}.") from None
    except DAMAGE as error:
        raise InputError(f"{source}: damaged or edited ({error!r}). Use another copy.") from None
