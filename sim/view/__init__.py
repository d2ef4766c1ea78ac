"""How a simulated robot looks: in a window, or as an animation."""
