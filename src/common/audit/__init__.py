"""The papers' claims, each with its statement, source and rule: data in, verdicts out."""
