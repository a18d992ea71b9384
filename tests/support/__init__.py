"""What the tests share: models, comparisons with the untouched solver, and ways to run things."""
