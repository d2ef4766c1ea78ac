"""How a simulated robot moves."""
