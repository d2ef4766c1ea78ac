"""A URDF's kinematics and dynamics, for planner, runtime and report. None of it uses PyBullet."""
