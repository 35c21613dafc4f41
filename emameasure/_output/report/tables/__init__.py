"""The cells of the page's tables. Their titles and notes are in the templates."""
