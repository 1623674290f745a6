"""The electrical network of a DC line. docs/dc-line-model.md has its equations."""
