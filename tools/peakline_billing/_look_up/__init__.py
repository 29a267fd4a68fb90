"""What a clerk looks up. Nothing here writes, and each answer is quick for a whole district."""
