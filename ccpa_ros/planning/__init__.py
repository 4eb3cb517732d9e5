"""Costs and resolution methods. They propose plans and prove nothing."""
