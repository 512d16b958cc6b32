"""Former places of names that are now in `mortlab.bayes`."""
