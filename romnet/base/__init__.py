"""What every layer shares: errors, files, progress and parallel work. Private."""
