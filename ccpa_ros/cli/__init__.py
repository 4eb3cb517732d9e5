"""The `ccpa` command: arguments and printing."""
