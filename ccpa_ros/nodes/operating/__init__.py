"""What an operator's commands use to reach a running fleet."""
