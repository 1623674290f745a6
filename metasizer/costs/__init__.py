"""Wear, life and cash flow."""
