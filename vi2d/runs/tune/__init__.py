"""`vi2d tune`: a search on validation data that ends as an ordinary run."""
