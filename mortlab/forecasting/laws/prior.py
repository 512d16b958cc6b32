"""The former place of two names, from which the notebooks that users copied from an earlier release import them."""

from mortlab.bayes.prior import LAWS_WITH_STORED_PRIORS, prior_to_frame

__all__ = ["LAWS_WITH_STORED_PRIORS", "prior_to_frame"]
