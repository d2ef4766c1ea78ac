"""What is controlled: the plant, its regions, and its exact model under a held input."""
