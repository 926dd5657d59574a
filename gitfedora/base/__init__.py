"""Words that every layer shares: errors, paths, stamps, times and durable files."""
