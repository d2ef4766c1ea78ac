"""How far the sampled loop can leave its plan, for every robot within [uncertainty]."""
