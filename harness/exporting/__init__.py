"""Plans and models in other tools' formats."""
