"""The page for the people in the house, and its API. docs/reference/page.md describes both."""
