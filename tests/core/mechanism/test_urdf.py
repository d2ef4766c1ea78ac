"""A URDF reads the same however it was written, and what no robot can be is named."""

import re

import pytest
from command_line import ROOT

from intersample.core import InputError
from intersample.core.mechanism.urdf import read_urdf
from intersample.sim import InverseDynamics

PLAIN = (ROOT / "tests/core/mechanism/cases/plain_arm.urdf").read_text()


def torques(path):
    return InverseDynamics(path, ["shoulder", "elbow"]).torques([0.3, 1], [1, -2], [2, 3])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0 1 0", "0 2.5 0"),
        ("0.5 0 0", " 5e-1\t0\n 0 "),
        ("<robot ", '<?xml version="1.0" encoding="ISO-8859-1"?><!-- \u00e9 --><robot '),
        ("<robot ", '<robot xmlns="http://www.ros.org" '),
        ("revolute", "continuous"),
        ("</robot>", '<transmission name="t"><joint name="elbow"/></transmission></robot>'),
        (
            '<link name="world"/>',
            '<link name="world"><inertial><mass value="9"/></inertial></link>',
        ),
    ],
)
def test_another_spelling_is_the_same_robot(tmp_path, old, new):
    (tmp_path / "plain.urdf").write_text(PLAIN)
    (tmp_path / "other.urdf").write_text(PLAIN.replace(old, new), encoding="utf-16")
    assert old in PLAIN and not read_urdf(tmp_path / "other.urdf").notes
    assert torques(tmp_path / "other.urdf") == pytest.approx(torques(tmp_path / "plain.urdf"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('value="1"', 'value="-1"', "link 'arm' has a mass of -1"),
        ('value="1"', 'value="${m}"', "Expand a xacro file"),
        ('ixx="0.01"', 'ixx="nan"', "link 'arm' has ixx='nan'"),
        ("0 1 0", "0 0 0", "joint 'shoulder' has the axis 0 0 0"),
        ("0.5 0 0", "0,5 0 0", "joint 'elbow' has xyz='0,5 0 0'"),
        ('<child link="fore"', '<child link="for"', "Did you mean 'fore'?"),
        ('<child link="fore"', '<child link="arm"', "link 'arm' is the child of two joints"),
        ('<parent link="world"', '<parent link="fore"', "hangs from a loop"),
        ("</robot>", '<link name="loose"/></robot>', "no joint holds link 'loose'"),
        ('name="elbow"', 'name="shoulder"', "two joints are named 'shoulder'"),
        ("</joint>", '<mimic joint="shoulder"/></joint>', "mimics a loop"),
        ("</joint>", '<dynamics damping="-1"/></joint>', "joint 'shoulder' has negative damping"),
    ],
)
def test_what_no_robot_can_be_is_refused_by_name(tmp_path, old, new, words):
    (tmp_path / "mine.urdf").write_text(PLAIN.replace(old, new, 1))
    with pytest.raises(InputError, match=rf"mine\.urdf: .*{re.escape(words)}"):
        read_urdf(tmp_path / "mine.urdf")
