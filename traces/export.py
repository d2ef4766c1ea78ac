"""A recording as a CSV file: `t`, the states and the inputs, with digits that read back exactly."""

from pathlib import Path

import numpy as np

from intersample.core.errors import InputError
from intersample.core.files import write_text
from intersample.runtime.monitor.recorder import topics
from intersample.runtime.monitor.recorder.summary import refuse_run_file
from intersample.traces.mcap.recording import read_recording

_BLOCK = 2**14  # rows encoded at once


def export(run: Path, out: Path) -> list[str]:
    """Write the samples of a run folder or an .mcap file to `out`, and return notes for the user.

    A value that the robot did not give is an empty cell. `out` is replaced only by a whole file.
    """
    refuse_run_file(run, out)
    if out.is_dir():
        raise InputError(f"{out}: is a folder. Name a file, such as {out / 'trace.csv'}.")
    recording = read_recording(run)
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
