"""From conditions to a trajectory: the choices, the LP and the QP."""
