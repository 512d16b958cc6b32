"""What the text of one cell means: an age, a sex, a year, a unit, a heading or a number."""
