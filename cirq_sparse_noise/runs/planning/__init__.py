"""How a run spends its shots: budgets, pilots and stages."""
