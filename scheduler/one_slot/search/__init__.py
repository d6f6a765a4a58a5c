"""The searches behind `best`, `plan` and the tight bound."""
