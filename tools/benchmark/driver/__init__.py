"""Runs the benchmark's cases and reports them. tools/bench starts it."""
