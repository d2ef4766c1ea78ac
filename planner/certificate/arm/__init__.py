"""What is proved of an arm's points and torques, which are not polynomials of time."""
