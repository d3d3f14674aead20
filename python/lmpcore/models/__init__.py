"""The three network models, and the dispatch problem posed on them."""
