"""The procedure of Dhand, Khalid, Lu and Sanders (arXiv:1508.00283), batched over replicates."""

from bayeschar.paper.unitary import maximum_likelihood_unitary

__all__ = ["maximum_likelihood_unitary"]
