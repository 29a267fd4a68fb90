"""The billing office in a browser. It holds no rule and no query: all that is billing's."""
