"""What a plugin sees and gives: hooks, settings, the Context and the Handle."""
