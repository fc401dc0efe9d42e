"""The page for the people in the house, and its API. docs/page.md describes both."""
