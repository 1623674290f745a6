"""The head-to-head study: every method's design, operated without foresight in data that it was not sized on."""
