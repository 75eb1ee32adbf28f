"""What the rows hold: their groups, labels, numbers and person-years, chosen and checked."""
