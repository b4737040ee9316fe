"""Runs, merged files and plain lists, read and checked."""
