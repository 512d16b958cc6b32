"""From a sheet of cells to a guess at its layout."""
