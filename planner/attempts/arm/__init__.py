"""Planning for an arm's points and torques, by a local method: seeds, then linearisation."""
