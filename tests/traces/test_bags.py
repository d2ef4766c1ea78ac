"""A ROS bag of each kind gives the result of its CSV file."""

import sys

import numpy as np
import pytest
from command_line import intersample

from intersample.core import InputError
from intersample.traces.audit import audit

rosbag1, rosbag2 = (pytest.importorskip(f"rosbags.rosbag{number}") for number in (1, 2))
typesys = pytest.importorskip("rosbags.typesys")

START = 1_767_225_600 * 10**9
SPEC = "always(armed -> /pose.point.x + /joints.position[1] <= 1.2)"
FLAGS = {"signals": {"armed": "/armed.data"}}


def messages(store, ros1):
    """Yield nanoseconds, a topic, a message, and its cells in the CSV file."""
    types = store.types

    def header(stamp):
        time = types["builtin_interfaces/msg/Time"](*divmod(stamp - 5_000_000, 10**9))
        return types["std_msgs/msg/Header"](*[0] * ros1, time, "map")

    yield START, "/armed", types["std_msgs/msg/Bool"](True), "True,,"
    for k in range(200):
        stamp, x = START + k * 10**7, float(np.sin(k / 10))
        point = types["geometry_msgs/msg/Point"](x, 0.0, 0.0)
        yield (
            stamp,
            "/pose",
            types["geometry_msgs/msg/PointStamped"](header(stamp), point),
            f",{x},",
        )
        if k % 5 == 0:
            stamp, angles, none = stamp + 1_234_567, np.array([0, k / 200]), np.empty(0)
            joints = types["sensor_msgs/msg/JointState"]
            state = joints(header(stamp), ["hip", "knee"], angles, none, none)
            yield stamp, "/joints", state, f",,{angles[1]}"


def write(folder, kind):
    ros1 = kind == "ros1"
    store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if ros1 else typesys.Stores.LATEST)
    path = folder / ("log.bag" if ros1 else "log")
    storage = {"storage_plugin": rosbag2.StoragePlugin.MCAP} if kind == "mcap" else {}
    lines, topics = ["__time,/armed/data,/pose/point/x,/joints/position.1"], {}
    with rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=9, **storage) as bag:
        for stamp, topic, message, cells in messages(store, ros1):
            name = message.__msgtype__
            if topic not in topics:
                topics[topic] = bag.add_connection(topic, name, typestore=store)
            encode = store.serialize_ros1 if ros1 else store.serialize_cdr
            bag.write(topics[topic], stamp, encode(message, name))
            lines.append(f"{stamp // 10**9}.{stamp % 10**9:09},{cells}")
    (folder / "log.csv").write_text("\n".join(lines))
    return path


@pytest.mark.parametrize("kind", ["ros1", "db3", "mcap"])
def test_a_bag_gives_the_result_of_its_csv(tmp_path, kind):
    path = write(tmp_path, kind)
    expected = audit(tmp_path / "log.csv", spec=SPEC, hold=True, **FLAGS)
    k = np.arange(200)
    knee = (np.column_stack([np.maximum(k - 1, 0), k]) // 5 / 40).ravel()  # at each pose, and after
    failing = np.repeat(np.sin(k / 10), 2) + knee > 1.2
    stretches = (np.diff(failing.astype(int)) == 1).sum()
    assert (expected["violations"], expected["samples"]) == ({"spec": stretches}, 240)
    for given in [path, *path.glob("*")]:  # the folder, its data and its metadata.yaml
        assert {**audit(given, spec=SPEC, **FLAGS), "notes": []} == {**expected, "notes": []}
    by_joint = SPEC.replace("position[1]", "knee.position")
    stamped = audit(path, spec=by_joint.replace("armed", "true"), time="header.stamp")
    assert stamped["robustness"] == expected["robustness"]
    assert "1767225599.995 s" in stamped["notes"][-1]


def test_with_no_spec_the_signals_are_listed(tmp_path):
    listed = intersample("audit", write(tmp_path, "mcap"), "--json").json["signals"]
    assert {"/armed.data", "/pose.point.x", "/joints.position[1]"} <= {*listed}
    assert not [name for name in listed if "frame_id" in name]


def test_what_cannot_be_read_is_refused_with_its_cure(tmp_path, monkeypatch):
    path = write(tmp_path, "ros1")
    with pytest.raises(InputError, match=r"no column is named x\. Did you mean '/pose\.point\.x'"):
        audit(path, spec="G(x < 1)")
    with pytest.raises(InputError, match=r"no row has a value of /joints\.position\[7\]"):
        audit(path, spec="G(/joints.position[7] < 1)")
    with pytest.raises(InputError, match=r"/armed has no header\.stamp"):
        audit(path, spec=SPEC, time="header.stamp", **FLAGS)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match="rosbag reindex"):
        audit(path, spec=SPEC, **FLAGS)
    monkeypatch.setitem(sys.modules, "rosbags.highlevel", None)
    with pytest.raises(InputError, match=r"pip install 'intersample\[ros\]'"):
        audit(path, spec=SPEC, **FLAGS)
