"""Running notebooks, and what is made from them: exhibits, ledgers, deposits and problem sets."""
