"""What every layer may use: errors, statuses, machine constants and late imports."""
