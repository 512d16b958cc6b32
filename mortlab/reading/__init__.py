"""From a file, a folder or a download to a `Mortality`."""
