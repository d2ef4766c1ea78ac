"""The paper's Theorems 1 to 3: the polynomial trajectories of a plant."""
