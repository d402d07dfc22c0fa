"""What a user sees: sentences, figures, pages and the terminal."""
