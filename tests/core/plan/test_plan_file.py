"""plan.json comes back whole, and a damaged or edited one is refused."""

import json

import numpy as np
import pytest
from monitored_plans import cart_plan

from intersample.core import InputError, load_plan, save_plan
from intersample.core.plan.file import plan_to_json

PLAN = cart_plan(limits={"a": (-200.0, 200.0), "x": (-np.inf, 4.0)})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_plan_is_the_same_however_an_editor_saves_it(tmp_path, encoding):
    save_plan(PLAN, tmp_path / "plan.json")
    document = json.loads((tmp_path / "plan.json").read_text(), parse_constant=pytest.fail)
    assert document["limits"]["x"] == [None, 4]
    document["format"] = 1.0
    text = json.dumps(document, indent=4, sort_keys=True).replace("\n", "\r\n")
    (tmp_path / "plan.json").write_bytes(text.encode(encoding))
    assert json.loads(plan_to_json(load_plan(tmp_path / "plan.json"))) == document


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        (("U", 1, 2, 0), 7.0, "interval 1"),
        (("X", 2, 3, 1), 7.0, "interval 2"),
        (("x_d", 1, 0), 7.0, "does not meet x_d"),
        (("U", 0, 0, 0), float("nan"), "NaN"),
        (("B", 1, 0), 1.01, "do not obey"),
        (("tau",), 0.6, "do not obey"),
        (("degree",), 6, "degree"),
        (("bounds", "theorem5", 0), 1e6, "bounds.theorem5"),
        (("limits", "a"), [-1, 1], "outside its limits"),
        (("spec",), "G[0,2](x <= 0)", "digest"),
        (("certificate", "robustness"), 9.0, "digest"),
        (("states",), 3, "wrong type"),
        (("format",), 3, "newer than this release"),
    ],
)
def test_an_edit_is_refused(tmp_path, path, value, words):
    place = document = json.loads(plan_to_json(PLAN))
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    (tmp_path / "plan.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=rf"plan\.json: .*{words}"):
        load_plan(tmp_path / "plan.json")


def test_a_missing_key_or_a_cut_file_is_refused(tmp_path):
    text = plan_to_json(PLAN)
    whole = json.loads(text)
    lacking = [json.dumps({k: v for k, v in whole.items() if k != key}) for key in whole]
    for damaged in [*lacking, *(text[:end] for end in range(0, len(text) - 2, 97))]:
        (tmp_path / "plan.json").write_text(damaged)
        with pytest.raises(InputError, match=r"plan\.json: "):
            load_plan(tmp_path / "plan.json")


@pytest.mark.parametrize("time", [-0.01, 2.01, np.nan])
def test_a_time_outside_the_plan_is_refused_not_clamped(time):
    with pytest.raises(InputError, match="outside the plan"):
        PLAN.state([0.0, time])
