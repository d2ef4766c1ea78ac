"""`intersample trials`: one plan against many perturbed robots."""
