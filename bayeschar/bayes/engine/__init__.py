"""How a posterior is found: the search for its modes, the evidence, and the sampler."""
