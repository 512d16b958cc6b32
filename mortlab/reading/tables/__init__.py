"""From the parts that were read, in any files, to whole and checked tables."""
